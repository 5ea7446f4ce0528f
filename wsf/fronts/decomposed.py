"""The decompositions as fronts: `wt`, `modwt` and `eemd` split the series, and `ewt` denoises it."""

from typing import TypeVar

import numpy as np
from pydantic import BaseModel, Field

from wsf.data.series import Rows
from wsf.decomposition import EEMD, EWT, MODWT, WT, Decomposition
from wsf.distribution import Floats
from wsf.fronts.base import Front

D = TypeVar("D", bound=Decomposition)


class _Lookahead(BaseModel):
    lookahead: bool = Field(False, description="decompose the whole series, future included, to compare with papers")


class WTSettings(_Lookahead, WT):
    pass


class EWTSettings(_Lookahead, EWT):
    pass


class EEMDSettings(_Lookahead, EEMD):
    pass


class Splitting(Front[D]):
    """A front whose settings are the decomposition itself."""

    splits = True

    @property
    def components(self) -> list[str]:
        return self.settings.names

    @property
    def one_sided(self) -> bool:
        return self.settings.one_sided

    @property
    def lookahead(self) -> bool:
        return isinstance(self.settings, _Lookahead) and self.settings.lookahead

    def raw_lookback(self, lookback: int) -> int:
        return self.holding(lookback).raw_lookback(lookback)

    def whole(self, values: Floats) -> Floats:
        return self.settings.whole(values)

    def trailing(self, values: Floats, origins: Rows, lookback: int) -> Floats:
        return self.holding(lookback).trailing(values, origins, lookback).astype(float)

    def holding(self, lookback: int) -> D:
        """A window shorter than what the learner reads grows to that length."""
        short = getattr(self.settings, "window", lookback) < lookback
        return self.settings.model_copy(update={"window": lookback}) if short else self.settings


class WTFront(Splitting[WTSettings]):
    settings_type = WTSettings


class MODWTFront(Splitting[MODWT]):
    settings_type = MODWT


class EEMDFront(Splitting[EEMDSettings]):
    settings_type = EEMDSettings


class EWTFront(Splitting[EWTSettings]):
    """The sum of the modes, without the residual, which is the last component."""

    settings_type = EWTSettings
    splits = False

    @property
    def components(self) -> list[str]:
        return ["denoised"]

    def whole(self, values: Floats) -> Floats:
        return np.asarray(super().whole(values)[:-1].sum(axis=0, keepdims=True))

    def trailing(self, values: Floats, origins: Rows, lookback: int) -> Floats:
        return np.asarray(super().trailing(values, origins, lookback)[:, :-1].sum(axis=1, keepdims=True))
