"""The names in a measurement's record. Serial."""

# After a meson's prefix: with the smearing at both ends, and at the source alone.
SMEARED, SMEARED_SOURCE = "smeared/", "smeared_source/"
RADIUS = "smearing_radius"
FLOWS = "anisotropic_flows/"
USERS = "observables/"


def meson_prefix(first: int, second: int) -> str:
    """For the mesons of the species at these places, which count from 0."""
    return f"fermions/{first}/" if first == second else f"mixed/{first}_{second}/"
