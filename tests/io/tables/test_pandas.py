"""What pandas writes is read rightly, or refused with a flag that makes it so."""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sfp.io.systems.reader import read_system
from sfp.io.tables.table import Layout, LayoutError

LABELS = {
    "count": lambda n, stem: np.arange(n),
    "ids": lambda n, stem: 101 + np.arange(n),
    "years": lambda n, stem: 2001 + np.arange(n) ** 2,
    "wavelengths": lambda n, stem: 450 + 50 * np.arange(n),
    "floats": lambda n, stem: 0.5 + np.arange(n),
    "text": lambda n, stem: [f"{stem}{at}" for at in range(n)],
    "words": lambda n, stem: [f"{stem} {letter * 2}" for letter in "abcdefg"[:n]],
    "levels": lambda n, stem: [(stem + "ABCD"[at // 2], "pq"[at % 2]) for at in range(n)],
    "year levels": lambda n, stem: [(stem + "ABCD"[at // 2], 2020 + at % 2) for at in range(n)],
}
NUMBERS = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "rounded": lambda rng, shape: rng.uniform(-9, 9, shape).round(2),
    "whole floats": lambda rng, shape: rng.integers(-9, 10, shape).astype(float),
    "integers": lambda rng, shape: rng.integers(-9, 10, shape),
}


@dataclass
class Case:
    """A frame, and a series with an entry for each of its rows, in another order if labelled."""

    seed: int

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.rows, self.columns = map(str, rng.choice(list(LABELS), 2))
        self.numbers = str(rng.choice(list(NUMBERS)))
        self.suffix = str(rng.choice([".csv", ".xlsx"], p=[0.7, 0.3]))
        self.index, self.header, self.with_series, shuffled = map(bool, rng.random(4) < 0.6)
        self.title = [None, None, "id", "year", "Sample", "plant"][rng.integers(6)]
        shape = rng.integers(3, 8, 2)
        index, columns = (
            pd.Index(LABELS[kind](n, stem))[rng.permutation(n) if shuffled else slice(None)]
            for kind, n, stem in zip((self.rows, self.columns), shape, "rx", strict=True)
        )
        index.names = [self.title, self.title and "part"][: index.nlevels]
        self.frame = pd.DataFrame(NUMBERS[self.numbers](rng, shape), index, columns)
        name = [None, "b"][rng.integers(2)]
        self.series = pd.Series(NUMBERS[self.numbers](rng, shape[0]), index, name=name)
        self.order = rng.permutation(shape[0]) if self.index else slice(None)

    def write(self, folder):
        paths = [folder / f"{name}{self.suffix}" for name in "Ab"[: 1 + self.with_series]]
        for data, path in zip((self.frame, self.series.iloc[self.order]), paths, strict=False):
            write = data.to_csv if self.suffix == ".csv" else data.to_excel
            write(path, index=self.index, header=self.header)
        return paths

    @property
    def is_like_plain_numbers(self):
        """Whether a few small labels stand among small numbers, with no other cell to mark them.

        Such a file is also a clean matrix, byte for byte, and must be read as one.
        """
        small, (rows, columns) = ("count", "floats"), self.frame.shape
        top = self.header and not self.index and self.columns in small and columns < 5
        side = self.index and not self.header and self.rows in small and rows < 5
        return (top or side) and self.numbers != "normal"

    def settle(self, flags, own, others):
        """The layouts after following the advice that is true of this case."""
        flags, shown = re.findall(r"--[a-z-]+(?: \d+)?", flags), {}
        if "--vector-header" in flags and self.header and not others.header:
            return own, replace(others, header=True)
        if "--vector-labels" in flags and self.index and not others.labels:
            return own, replace(others, labels=True)
        if "--delimiter" in flags:
            return own, replace(others, delimiter=",")
        if "--skip-rows 1" in flags and self.header and self.frame.columns.nlevels > 1:
            shown = {"skip_rows": 1, "header": True}
        elif "--header" in flags and own.header is None and (self.header or "--no-header" in flags):
            shown = {"header": self.header}
        elif "--labels" in flags and (self.index or "--no-labels" in flags):
            shown = {"labels": self.index}
        return replace(own, **shown), others

    def outcome(self, folder):
        try:
            paths = self.write(folder)
        except NotImplementedError:  # A sheet with levels of columns needs its index.
            return "not written"
        layouts = Layout(), Layout()
        for attempt in range(5):
            try:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    system = read_system(*paths, layout=layouts[0], vector_layout=layouts[1])
            except LayoutError as error:
                layouts = self.settle(error.flags, *layouts)
                continue
            expected = np.column_stack([self.frame, self.series][: len(paths)])
            read = np.column_stack([system.matrix, system.rhs])
            if read.shape != expected.shape or not np.allclose(read, expected, 1e-14, 0):
                return "wrong, with a warning" if caught else "wrong"
            return "right with the flag" if attempt else "right"
        return "refused"


def test_what_pandas_writes_is_never_read_wrongly(tmp_path):
    cases = [case for case in map(Case, range(250)) if not case.is_like_plain_numbers]
    outcomes = {case.seed: case.outcome(tmp_path) for case in cases}
    good = ("right", "right with the flag", "not written")
    assert {seed: outcome for seed, outcome in outcomes.items() if outcome not in good} == {}
    assert list(outcomes.values()).count("right with the flag") < len(cases) / 5
    words = ("text", "words")
    named = [case for case in cases if case.rows in words and case.columns in words]
    assert {outcomes[case.seed] for case in named if case.series.name} == {"right"}
