"""The search's index, put to the proof where the model is formulas.

The set is scaled to just short of the index. If that is proved safe, the index is right. If a point of it fails, the
search missed a region, and starts again from that point. If neither is shown, the set is tried at the scale that the
target asks for, which is easier the further it lies below the index.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nprcore.arrays import Array
from nprcore.reliability.index.cell import Cell
from nprcore.reliability.proof.prover import OPEN, REFUTED, Proof, Prover
from nprcore.reliability.proof.region import Region, regions
from nprcore.sets.product import UncertaintySet

INDEX_GAP = 1e-3
"""How far short of the index the set is scaled, relatively. The boxes needed grow as this shrinks."""


@dataclass(frozen=True)
class IndexChallenge:
    prover: Prover
    target: float  # the index that a pass needs

    def scales(self, index: float, reach: float) -> list[float]:
        """Those to try, greatest first. The target counts even above `index`, which may be how far a search got."""
        return sorted({s for s in (index * (1 - INDEX_GAP), self.target) if 0 < s <= reach}, reverse=True)

    def at(
        self, scale: float, column: int, space: UncertaintySet, cells: Sequence[Cell], fails: Callable[[Array], bool]
    ) -> Proof:
        """Over the cells at this scale. The proof's `region` is the cell's position."""
        positions = [space.positions(block.names) for block in space.within]
        scaled = (
            Region.scaled(cell, list(zip(cell.prior, positions, strict=True)), scale, cell.centre_point)
            for cell in cells
        )
        proof = self.prover.prove(column, scaled, fails)
        if proof.proved and scale >= 1 and space.within and len(cells) < sum(1 for _ in regions(space)):
            # Cells are found by sampling, so a slight overlap of a piece with the prior may have none.
            rest = self.prover.prove(column, regions(space), fails)
            return Proof(OPEN if rest.status == REFUTED else rest.status, proof.boxes + rest.boxes, rest.calls)
        return proof
