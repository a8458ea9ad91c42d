"""Small runs that are quick to write, for tests of which simulation a decision is about."""

from rta_online.config import load_config
from rta_online.decisions.joint import answer_for
from rta_online.runs.targets import decisions_for
from rta_online.simulator.model import Membrane
from tests.support.runs import look, simulate

LONG_NS, SHORT_NS, LOOSE, TIGHT = 32, 2, 0.3, 0.01
SMALL = {"lower": -8.0, "upper": 8.0, "bin_width": 0.25, "stride": 10}


def finished(folder, seed=0, model=None, prefix="abf"):
    return simulate(folder / prefix, LONG_NS, seed, model, flush_ns=2, **SMALL)


def young(folder, seed=0, model=None, prefix="abf"):
    return simulate(folder / prefix, SHORT_NS, seed, model, flush_ns=2, **SMALL)


def solute(barrier):
    """Its barrier is narrow enough to leave bulk solvent at both ends of the small grid."""
    return Membrane(barrier=barrier, barrier_width=2.0)


def screened(folder, barrier=2.5, seed=0):
    """A finished run whose P may be published."""
    return finished(folder, seed, solute(barrier))


def begin_empty(folder, prefix="abf"):
    """As a job does that has started, but has not flushed yet."""
    folder.mkdir(exist_ok=True)
    if (path := folder / f"{prefix}.colvars.traj").exists():
        path.replace(f"{path}.BAK")
    path.touch()


def empty_out(folder):
    for path in sorted(folder.iterdir(), reverse=True):
        path.unlink(missing_ok=True)


def answer(monitor, target):
    """What should-stop would say after another look."""
    decision = answer_for(decisions_for(look(monitor).decisions, str(target)))
    if not decision.can_tell:
        return "cannot tell"
    return "stop" if decision.stop else "keep running"


def standings(monitor):
    return {run_id: one.run.standing for run_id, one in look(monitor).runs.items()}


def configured(folder, text):
    (folder / "rta.toml").write_text(text)
    return load_config([folder], folder / "rta.toml", {}, {})
