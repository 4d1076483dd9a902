"""The doubt `pressed-against-range`."""

from collections.abc import Iterator

from nprcore.analysis.criticism.objection import Claims, Evidence, Objection, listed
from nprcore.analysis.verdict import Doubt
from nprcore.parallel import Seed
from nprcore.updating.criticism.range_edges import PressedEdge, pressed_edges, unsafe_side
from nprcore.updating.criticism.updated_model import UpdatedModel


def pressed_ranges(model: UpdatedModel, evidence: Evidence, claims: Claims, seed: Seed) -> Iterator[Objection]:
    edges = list(pressed_edges(model, evidence.at_edge)) if claims.request.target else []
    for k, edge in enumerate(edges):
        unsafe = unsafe_side(model.with_share(1 / (len(edges) - k)), edge, claims.target, seed.child(k).rng())
        if names := claims.among(unsafe):
            text = f"the data press {listed(edge.names)} against the unsafe edge of the stated range"
            yield Objection(
                _warning(model, edge, names), [Doubt("pressed-against-range", text, name) for name in names]
            )


def _warning(model: UpdatedModel, edge: PressedEdge, names: list[str]) -> str:
    where, remedy = "the edge of their set", "Widen the set."
    if edge.bound is not None:
        end = "lower" if edge.bound == model.prior.bounds[model.prior.positions(edge.names)[0], 0] else "upper"
        where = f"the {end} end of its range, {edge.bound:.6g}"
        remedy = "Widen the range or, if that end is certain, fix the unknown there."
    return (
        f"The data press {listed(edge.names)} against {where}, and values beyond it could fail {listed(names)}. "
        f"A pass would rest on that edge and not on the tests. {remedy}"
    )
