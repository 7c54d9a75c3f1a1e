"""Long work in pieces of bounded size."""


def blocks(count: int, values_each: int, values_at_once: int = 4_000_000) -> list[slice]:
    """Slices of ``count`` items, few enough in each to keep working memory small."""
    size = max(1, values_at_once // max(values_each, 1))
    return [slice(start, start + size) for start in range(0, count, size)]
