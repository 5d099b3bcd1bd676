"""One coverage's policies, as chunks of single rows that are tied to a study's cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from geoterr.core.arrays import ratio
from geoterr.core.schema import KEYS
from geoterr.joint.design import Block
from geoterr.joint.evidence import Evidence, Sample
from geoterr.joint.spread import Spread
from geoterr.joint.store import Store
from geoterr.joint.variables import Variable

_DECIMALS = 9  # Amounts that agree to this many differ only by the rounding of floats.


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some policies. `order` sorts them as they were read, and `frame` holds their variables.

    `amounts` has a line each for exposure, claims and, if there are any, capped losses.
    """

    order: np.ndarray
    cell: np.ndarray
    amounts: np.ndarray
    frame: pd.DataFrame
    #: For each part that has a formula, its design for these rows.
    blocks: Mapping[str, Sequence[Block]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cell)

    @property
    def exposure(self) -> np.ndarray:
        return self.amounts[0]

    @property
    def claims(self) -> np.ndarray:
        return self.amounts[1]

    def variables(self) -> pd.DataFrame:
        return self.frame

    def take(self, rows: np.ndarray) -> "Chunk":
        """By positions or by a mask."""
        if rows.dtype == bool and rows.all():
            return self
        amounts = np.ascontiguousarray(self.amounts[:, rows])
        return Chunk(self.order[rows], self.cell[rows], amounts, self.frame.iloc[rows])

    @staticmethod
    def joined(chunks: list["Chunk"]) -> "Chunk":
        """As one, in the order in which the rows were read."""
        if len(chunks) == 1:
            return chunks[0]
        whole = Chunk(
            np.concatenate([chunk.order for chunk in chunks]),
            np.concatenate([chunk.cell for chunk in chunks]),
            np.hstack([chunk.amounts for chunk in chunks]),
            pd.concat([chunk.frame for chunk in chunks]),
        )
        if (np.diff(whole.order) > 0).all():
            return whole
        return whole.take(np.argsort(whole.order))

    def by_class(self, hands: int) -> list["Chunk"]:
        """In pieces, so that the rows of a cell and class are in the same piece of every chunk."""
        columns = {"cell": self.cell}
        for number, (_, values) in enumerate(self.frame.items()):
            # Equal numbers must have equal bits, which blanks and zeros need not.
            same = values.cat.codes if values.dtype == "category" else values.fillna(np.inf) + 0.0
            columns[str(number)] = same.to_numpy()
        hand = pd.util.hash_pandas_object(pd.DataFrame(columns), index=False).to_numpy() % hands
        order = np.argsort(hand, kind="stable")
        ends = np.searchsorted(hand[order], np.arange(1, hands))
        return [self.take(rows) for rows in np.split(order, ends)]

    def netted(self) -> "Chunk":
        """Net of reversals, which would pass for noise, and without the rows that they undo.

        Within a cell and class, a reversal undoes a row with the very same amounts, or failing that
        the same claims. What is left of it comes off the others in proportion. Rows are never
        merged, since the spread between them is the measure of noise.
        """
        negative = (self.amounts < 0).any(axis=0)
        if not negative.any():
            return self
        keys = [self.cell, *(pd.factorize(self.frame[name])[0] for name in self.frame)]
        group = pd.Series(self.cell).groupby(keys, sort=False).ngroup().to_numpy()
        amounts = self.amounts.copy()
        rows = np.flatnonzero(np.isin(group, group[negative]))
        # Sorted, so that the order of the rows cannot decide which of two is undone.
        rows = rows[np.lexsort(amounts[::-1, rows])]
        own, group = amounts[:, rows].T, group[rows]
        for part in (own, own[:, 1:]):
            part[_opposed(part, group)] = 0.0
        for column in own.T:
            plus, minus = (np.bincount(group, a.clip(min=0))[group] for a in (column, -column))
            net = (plus - minus).round(_DECIMALS)
            column *= np.where(column > 0, ratio(net, plus, 0), ratio(-net, minus, 0)).clip(min=0)
        amounts[:, rows], kept = own.T, np.ones(len(self), dtype=bool)
        kept[rows] = own.any(axis=1)
        return replace(self, amounts=amounts).take(kept)


def _opposed(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The rows that pair off, one for one, with their exact negatives in the same group."""
    sign = np.where(values.sum(axis=1) < 0, -1, 1)
    sizes = pd.DataFrame((values * sign[:, None]).round(_DECIMALS) + 0.0).assign(group=group)
    kind = sizes.groupby(list(sizes.columns), sort=False).ngroup()
    turn = kind.groupby([kind, sign]).cumcount()
    return pd.concat([kind, turn], axis=1).duplicated(keep=False).to_numpy()


@dataclass(frozen=True, eq=False)
class Policies:
    """One coverage's policies, in `chunks` whose `cell` is a position in `cells`.

    `cells` are the coverage's rows of the study's experience, and `unit` and `period` are their
    positions in the study. `spreads` has each variable that is a number.
    """

    cells: pd.DataFrame
    unit: np.ndarray
    period: np.ndarray
    chunks: Store
    variables: dict[str, Variable]
    spreads: dict[str, Spread]
    geographic: tuple[str, ...]

    def positions(self, experience: pd.DataFrame) -> np.ndarray:
        """Where each row of this coverage's `experience` is in `cells`."""
        return keys_of(self.cells).get_indexer(keys_of(experience))

    def share_in(self, experience: pd.DataFrame) -> "Share":
        """The part of the policies' amounts that is in `experience`, some of this coverage's cells.

        Where a cell keeps only part of its exposure, its claims were dealt at random. Choosing
        that many of its policies' claims at random is the same as having dealt those.
        """
        where = self.positions(experience)
        exposure, claims = np.zeros((2, len(self.cells)))
        exposure[where], claims[where] = experience["exposure"], experience["claims"]
        share = exposure / self.cells["exposure"].to_numpy()
        dealt = self._dealt(claims) if ((share > 0) & (share < 1)).any() else None
        return Share(share, dealt, "losses" in experience)

    def _dealt(self, wanted: np.ndarray) -> pd.Series:
        """By `order`, the share of a policy's claims to keep, so that each cell has about `wanted`.

        This alone needs all the claims at once, though nothing of them but their cells.
        """
        claimed = pd.concat(self.chunks.total(_claimed)).sort_index()
        claims = claimed["claims"].to_numpy()
        whole = np.ceil(claims.round(_DECIMALS)).astype(int)
        owner = np.random.default_rng(0).permutation(np.repeat(np.arange(len(whole)), whole))
        cell, size = claimed["cell"].to_numpy()[owner], claims[owner] / whole[owner]
        running = pd.Series(size).groupby(cell).cumsum().to_numpy()
        kept = np.bincount(owner, running - size / 2 < wanted[cell], len(whole))
        return pd.Series(kept / np.maximum(whole, 1), claimed.index)

    def samples(self, shared: Store) -> dict[str, Sample]:
        """For each part that has something to fit, the rows of `shared` that bear on it."""
        totals, samples = shared.total(_by_period, self.period).round(_DECIMALS), {}
        claims = totals[1]
        for part, line in (("frequency", 0), ("severity", 2)):
            if line == len(totals) or not (claims.sum() > 0 and totals[line].sum() > 0):
                continue
            # A period with no claims, or with no costs, says nothing about relative rates.
            telling = (claims > 0) & (totals[line] > 0)
            if telling.any():
                period = np.where(telling, np.cumsum(telling) - 1, -1)[self.period]
                cells = self.unit.astype(np.int32), period.astype(np.int32)
                chunks, sign = shared.map(_evidence, part, *cells), 1 - line
                samples[part] = Sample(chunks, sign, int(self.unit.max()) + 1, int(telling.sum()))
        return samples


@dataclass(frozen=True, eq=False)
class Share:
    """The share of each cell that is fitted, and where that is not 0 or 1, of each claim."""

    of_cells: np.ndarray
    of_claims: pd.Series | None
    has_losses: bool

    def of(self, chunk: Chunk) -> Chunk:
        share = kept = self.of_cells[chunk.cell]
        if self.of_claims is not None:
            dealt = self.of_claims.reindex(chunk.order, fill_value=0.0)
            kept = np.where((share > 0) & (share < 1), dealt, share)
        amounts = chunk.amounts[: 3 if self.has_losses else 2] * kept
        amounts[0] = chunk.exposure * share
        return replace(chunk, amounts=amounts)


def keys_of(rows: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(rows[KEYS].astype(str))


def _claimed(chunk: Chunk) -> list[pd.DataFrame]:
    rows = chunk.claims > 0
    columns = {"cell": chunk.cell[rows], "claims": chunk.claims[rows]}
    return [pd.DataFrame(columns, chunk.order[rows])]


def _by_period(chunk: Chunk, period: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(period[chunk.cell], a, period.max() + 1) for a in chunk.amounts])


def _evidence(chunk: Chunk, part: str, unit: np.ndarray, period: np.ndarray) -> Evidence:
    size, sign = (chunk.exposure, 1) if part == "frequency" else (chunk.amounts[2], -1)
    rows = np.flatnonzero((period[chunk.cell] >= 0) & ((size != 0) | (chunk.claims != 0)))
    blocks, cell = [block.take(rows) for block in chunk.blocks.get(part, ())], chunk.cell[rows]
    claims, rows = chunk.claims[rows], rows.astype(np.int32)
    return Evidence(rows, claims, size[rows], sign, unit[cell], period[cell], blocks)
