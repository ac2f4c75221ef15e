"""The physics in slow, obvious numpy, on global fields. It imports nothing from the package.

Links and momenta are complex [t, x, y, z, direction, N, N]; spinors are complex
[t, x, y, z, spin, colour], and zero on odd sites in the even-odd form.
"""
