"""The modules that pickles of earlier releases name, and where their classes are now."""

import importlib
import sys

_PACKAGE = __name__.partition(".")[0]
_MOVED = {
    "criterion": "api.criterion",
    "cubature": "api.cubature",
    "data": "api.data",
    "engine.report.result": "api.results.base",
    "engine.report.searches": "api.results.searches",
    "fidelities": "engine.fidelities",
    "fidelities.data": "api.multilevel_data",
    "fidelities.outcome": "engine.fidelities.outcome",
    "fidelities.result": "api.results.multilevel",
    "multilevel_rule": "api.multilevel_rule",
}

for _old, _new in _MOVED.items():
    sys.modules[f"{_PACKAGE}.{_old}"] = importlib.import_module(f"{_PACKAGE}.{_new}")
