"""The three arguments that every call shares, checked and turned into a contract."""

import numpy as np

from vhlib._base import validation as check
from vhlib._methods.contract import Contract
from vhlib._things.market import Market
from vhlib._things.model import VolterraHeston
from vhlib._things.options import Option, as_asian


def contract_of(
    option: Option, model: VolterraHeston, market: Market, average: str | None = None
) -> Contract:
    """`option` as it stands today. Give `average` if the caller takes only that kind."""
    asian = as_asian(option)
    check.instance("model", model, VolterraHeston)
    check.instance("market", market, Market)
    if average not in (None, asian.average):
        allowed = "geometric or European" if average == "geometric" else average
        raise ValueError(f"option must be {allowed}, got average={asian.average!r}")
    return Contract.of(asian, market)


def single_strike(contract: Contract) -> Contract:
    """Refuse an array of strikes."""
    if np.ndim(contract.shaped(contract.strikes)):
        raise ValueError(f"strike must be a single number to hedge, got {contract.strikes}")
    return contract
