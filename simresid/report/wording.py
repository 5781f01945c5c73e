"""What the words of all findings share: which faults count as small, and how they are summed up."""

from collections.abc import Sequence

from simresid.data.options import counted

# The title, the size, the advice, and whether the fault is small
Words = tuple[str, str, str, bool]
# A departure counts as small below this share of σ, or this ratio of one σ to another.
SMALL_SHIFT, SMALL_RATIO = 0.05, 1.1
_MOST_VARIABLES = 5


def is_near_one(ratio: float) -> bool:
    """Say whether a ratio is small, on either side of one."""
    return 1 / SMALL_RATIO < ratio < SMALL_RATIO


def variables_of(checks: Sequence[str]) -> list[str]:
    """Return the first few variables that some checks name."""
    names = dict.fromkeys(name.partition(":")[2] for name in checks if ":" in name)
    return list(names)[:_MOST_VARIABLES]


def tally(findings: int, checks: int, alpha: float, *, has_repairs: bool = False) -> str:
    """Say how many findings there are, and at what level."""
    scope = f"at the {100 * alpha:g}% level, allowing for the {counted(checks, 'check')} made"
    if not findings:
        return f"No fault was detected {scope}. That is absence of evidence, and no more."
    several = " One fault can set off several checks, so mend the worst and check again."
    return f"{counted(findings, 'finding')} {scope}." + several * (findings > 1 and not has_repairs)
