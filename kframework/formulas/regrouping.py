"""Formulas rearranged so that little is left to compute when only the time changes.

The chain rule scatters factors that depend on space alone all over a derivative. Gathered, they
are computed once: the Laplacian of φ(x)·sin(θ(x)·t) becomes A·sin + t·B·cos + t·t·C·sin.

Nothing is rewritten inside a function or a power, and a sum that varies in space and time is never
multiplied by another such factor term by term: (x − t)·(x − t) would lose its digits near x = t.
"""

from functools import lru_cache

from .tree import ONE, Node, add, multiply

Terms = dict[tuple[Node, ...], Node]  # the factors that hold t, and their coefficient in space


@lru_cache(maxsize=1 << 12)
def regrouped(tree: Node) -> Node:
    """The same function, as a sum of terms that each have one factor without t."""
    if "t" not in tree.variables:
        return tree
    rank = {node: place for place, node in enumerate(tree.walk())}
    known: dict[Node, Terms] = {}

    def terms(node: Node) -> Terms:
        if "t" not in node.variables:
            return {(): node}
        if node.op not in ("+", "*") or not _is_mixed(node):
            return {(node,): ONE}
        if node not in known:
            parts = [terms(arg) for arg in node.args]
            known[node] = total(parts) if node.op == "+" else product(node.args, parts)
        return known[node]

    def total(parts: list[Terms]) -> Terms:
        alike: dict[tuple[Node, ...], list[Node]] = {}
        for part in parts:
            for factors, coefficient in part.items():
                alike.setdefault(factors, []).append(coefficient)
        return {factors: add(*coefficients) for factors, coefficients in alike.items()}

    def product(args: tuple[Node, ...], parts: list[Terms]) -> Terms:
        if sum(map(_is_mixed, args)) > 1:
            parts = [part if len(part) == 1 else {(_written(part),): ONE} for part in parts]
        found: Terms = {(): ONE}
        for part in parts:
            found = {
                in_order(these + those): multiply(a, b)
                for these, a in found.items()
                for those, b in part.items()
            }
        return found

    def in_order(factors: tuple[Node, ...]) -> tuple[Node, ...]:
        """One that depends on the tree alone, so that rounding is the same in every process."""
        for factor in factors:
            rank.setdefault(factor, len(rank))
        return tuple(sorted(factors, key=rank.__getitem__))

    return _written(terms(tree))


def _is_mixed(node: Node) -> bool:
    return "t" in node.variables and len(node.variables) > 1


def _written(terms: Terms) -> Node:
    """Factors in t alone come first, since they are single numbers."""
    products = []
    for factors, coefficient in terms.items():
        in_time = [factor for factor in factors if not _is_mixed(factor)]
        products.append(multiply(*in_time, coefficient, *filter(_is_mixed, factors)))
    return add(*products)
