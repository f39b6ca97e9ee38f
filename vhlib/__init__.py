"""Asian options in the Volterra–Heston model: prices, Greeks, paths and hedges.

The names listed here, with the modules `vhlib.checks` and `vhlib.style`, are the public
interface. The packages whose names begin with an underscore are its layers, and may change.
"""

from vhlib._base.validation import AccuracyError
from vhlib._front.backtests import Backtest, MinimalError, backtest, minimal_hedging_error
from vhlib._front.estimators import (
    ControlledEstimate,
    control_variate_price,
    lower_bound,
    monte_carlo_price,
)
from vhlib._front.implied import implied_volatility
from vhlib._front.paths import Paths, simulate
from vhlib._front.pricing import greeks, price
from vhlib._front.regression import RegressionHedge, fit_hedge, path_basis
from vhlib._front.replay import PathHedge, hedge_paths
from vhlib._front.results import FactorSolution, Greeks, Price, RiccatiSolution, Sensitivities
from vhlib._front.samples import HedgingSample, TradingState, hedging_sample
from vhlib._front.sensitivities import sensitivities
from vhlib._front.statistics import (
    Equivalence,
    Estimate,
    equivalence,
    estimate,
    paired_contrast,
    replicate,
)
from vhlib._front.transforms import (
    affine_transform,
    factor_system,
    forward_variance,
    solve_riccati,
    transform,
)
from vhlib._things.curves import VarianceCurve, ZeroCurve
from vhlib._things.kernels import (
    BernsteinKernel,
    ConstantKernel,
    ExponentialKernel,
    FractionalKernel,
    GammaKernel,
    HyperbolicKernel,
    Kernel,
    LogKernel,
)
from vhlib._things.lifts import Lift, lift
from vhlib._things.market import Market
from vhlib._things.measures import Measure
from vhlib._things.model import InadmissibleCurveWarning, VolterraHeston
from vhlib._things.monitoring import Monitoring
from vhlib._things.options import AsianOption, EuropeanOption
from vhlib._things.payoffs import (
    AverageMinusSpot,
    Call,
    MellinPayoff,
    Payoff,
    Put,
    SpotMinusAverage,
)

__all__ = [
    "AccuracyError",
    "AsianOption",
    "AverageMinusSpot",
    "Backtest",
    "BernsteinKernel",
    "Call",
    "ConstantKernel",
    "ControlledEstimate",
    "Equivalence",
    "Estimate",
    "EuropeanOption",
    "ExponentialKernel",
    "FactorSolution",
    "FractionalKernel",
    "GammaKernel",
    "Greeks",
    "HedgingSample",
    "HyperbolicKernel",
    "InadmissibleCurveWarning",
    "Kernel",
    "Lift",
    "LogKernel",
    "Market",
    "Measure",
    "MellinPayoff",
    "MinimalError",
    "Monitoring",
    "PathHedge",
    "Paths",
    "Payoff",
    "Price",
    "Put",
    "RegressionHedge",
    "RiccatiSolution",
    "Sensitivities",
    "SpotMinusAverage",
    "TradingState",
    "VarianceCurve",
    "VolterraHeston",
    "ZeroCurve",
    "affine_transform",
    "backtest",
    "control_variate_price",
    "equivalence",
    "estimate",
    "factor_system",
    "fit_hedge",
    "forward_variance",
    "greeks",
    "hedge_paths",
    "hedging_sample",
    "implied_volatility",
    "lift",
    "lower_bound",
    "minimal_hedging_error",
    "monte_carlo_price",
    "paired_contrast",
    "path_basis",
    "price",
    "replicate",
    "sensitivities",
    "simulate",
    "solve_riccati",
    "transform",
]
