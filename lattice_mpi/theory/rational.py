"""What a run file may say of the rational function of a species' unpaired flavours."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RationalOptions:
    """The table `rational` of a species."""

    split: tuple[int, ...] = ()  # the poles in each term but the last, lightest first

    @property
    def parts(self) -> int:
        """The number of terms that the poles are shared among."""
        return len(self.split) + 1
