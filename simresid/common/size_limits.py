"""Size limits, checked before anything large is allocated."""

from simresid.errors import LimitError
from simresid.numerics.implicit import MAX_COLUMNS
from simresid.numerics.memory import require_memory

MAX_LEVELS = 2_000
# The most levels of a factor that is kept as codes
MAX_CODED_LEVELS = 200_000
MAX_DRAWN_VALUES = 500_000_000
MAX_REPLICATIONS = 1_000_000
MAX_FILE_BYTES = 8 * 2**30


def require_levels(name: str, levels: int, most: int = MAX_LEVELS) -> None:
    """Refuse a factor with more than `most` levels."""
    if levels > most:
        raise LimitError(
            f"{name!r} has {levels:,} levels, and here a factor may have at most {most:,}. "
            "If it identifies rows or groups, leave it out or use it as the cluster."
        )


def require_design(rows: int, columns: int) -> None:
    """Refuse a design matrix that is too wide, or of which four copies do not fit in memory."""
    remedy = "Use fewer terms or merge the levels of a factor."
    if columns > MAX_COLUMNS:
        raise LimitError(
            f"The design would have {columns:,} columns, and the limit is {MAX_COLUMNS:,}. {remedy}"
        )
    require_memory(32 * rows * columns, f"A design of {rows:,} rows by {columns:,} columns", remedy)


def require_draws(rows: int, draws: int, columns: int) -> None:
    """Refuse too many latent values. `rows` counts each frequency weight in full."""
    what = f"{draws:,} draw(s) of {rows:,} observations"
    remedy = "Ask for fewer draws, or use the seed-free checks, which draw nothing."
    if rows * draws > MAX_DRAWN_VALUES:
        raise LimitError(f"{what} exceed the limit of {MAX_DRAWN_VALUES:,} values. {remedy}")
    require_memory(8 * rows * (3 * draws + columns), what, remedy)


def require_replications(count: int) -> None:
    """Refuse a bootstrap that would never end."""
    if count > MAX_REPLICATIONS:
        raise LimitError(f"{count:,} repetitions exceed the limit of {MAX_REPLICATIONS:,}.")


def require_moments(rows: int, moments: int) -> None:
    """Refuse a moment function whose row covariances do not fit in memory."""
    what = f"Integrating {moments:,} moment(s) over {rows:,} rows"
    require_memory(8 * rows * (8 * moments**2 + 16), what, "Test fewer moments at a time.")
