"""Random temporal formulas, as text and as trees, and their truth by the definitions of docs/temporal.md."""

from fractions import Fraction


def formula(random, atoms, depth, longest=3):
    """The result is a tree (operator, window, parts…), whose leaves are among the atoms. Windows are whole numbers."""
    if not depth:
        return random.choice(atoms)
    operator = random.choice(["not", "and", "or", "implies", "always", "eventually", "until", "until"])
    window = sorted(random.randint(0, longest) for _ in range(2))
    depths = [depth - 1] if operator in ("not", "always", "eventually") else [depth - 1, random.randrange(depth)]
    random.shuffle(depths)
    return operator, window, *(formula(random, atoms, own, longest) for own in depths)


def text(tree):
    if isinstance(tree, str):
        return f"({tree})"
    operator, (low, high), *parts = tree
    word = f"{operator}[{low}, {high}]" if operator in ("always", "eventually", "until") else operator
    return f"({word} {text(parts[0])})" if len(parts) == 1 else f"({text(parts[0])} {word} {text(parts[1])})"


def reach(tree):
    if isinstance(tree, str):
        return 0
    operator, (_, high), *parts = tree
    return high * (operator in ("always", "eventually", "until")) + max(map(reach, parts))


def holds(tree, signals, now=0, is_dense=False):
    """`signals` has the truth of each atom at 0, 1, 2, …. In dense time it has that at 0, on (0, 1), at 1, on (1, 2), …

    As the windows are whole numbers, every part of the formula is then constant on each of those pieces.
    """
    if isinstance(tree, str):
        return signals[tree][now]
    operator, (low, high), *parts = tree
    first, second = (lambda time, part=part: holds(part, signals, time, is_dense) for part in (parts[0], parts[-1]))
    window = range(now + low * (1 + is_dense), now + high * (1 + is_dense) + 1)

    meanings = {
        "not": lambda: not first(now),
        "and": lambda: first(now) and second(now),
        "or": lambda: first(now) or second(now),
        "implies": lambda: not first(now) or second(now),
        "always": lambda: all(map(first, window)),
        "eventually": lambda: any(map(first, window)),
        "until": lambda: any(second(time) and all(map(first, range(now, time + is_dense))) for time in window),
    }
    return meanings[operator]()


def closed_spans(truths, is_dense, gap=Fraction(1, 10**6)):
    """These are spans of time throughout which a signal is true. They leave out a gap beside each time that is not."""
    if not is_dense:
        return [(Fraction(time), Fraction(time)) for time, truth in enumerate(truths) if truth]
    spans = []
    for piece in (piece for piece, truth in enumerate(truths) if truth):
        low, high = Fraction(piece // 2), Fraction((piece + 1) // 2)
        if piece % 2:
            low += 0 if truths[piece - 1] else gap
            high -= 0 if truths[piece + 1] else gap
        spans.append((low, high))
    return spans
