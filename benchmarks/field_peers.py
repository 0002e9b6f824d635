"""Other libraries on the jobs of `benchmarks.field`. Each gives its estimate and evaluations."""

import numpy as np
import qmcpy as qp
from scipy.special import ndtri

from .peers import Counted

LIMIT = 2**25  # Evaluations, at which a peer is stopped.
_NORMAL_99 = ndtri(0.995)


def _qmcpy(criterion, job, sampler):
    integrand = qp.CustomFun(qp.Uniform(sampler), lambda u: _on_cube(job.f, u))
    limit = min(LIMIT, 2 ** int(np.log2(2**28 / job.d)))  # They keep every point.
    solution, data = criterion(integrand, 0, job.rel_tol, n_limit=limit).integrate()
    return float(solution), int(data.n_total)


def _on_cube(f, u):
    return f(ndtri(u.reshape(-1, u.shape[-1]))).reshape(u.shape[:-1])


def net_g(job, seed):
    return _qmcpy(qp.CubQMCNetG, job, qp.DigitalNetB2(job.d, seed=seed))


def student(job, seed):
    return _qmcpy(qp.CubQMCRepStudentT, job, qp.DigitalNetB2(job.d, replications=25, seed=seed))


def _event(job, seed):
    import openturns as ot

    ot.RandomGenerator.SetSeed(seed)
    margin = Counted(job.f)
    function = ot.PythonFunction(job.d, 1, func_sample=lambda x: margin(np.array(x))[:, None])
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(job.d)))
    return ot, margin, ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)


def _sampled(algorithm, job, margin):
    """Until 99% of the estimate's normal law is within the tolerance."""
    algorithm.setBlockSize(10_000)
    algorithm.setMaximumOuterSampling(LIMIT // 80_000)
    algorithm.setMaximumCoefficientOfVariation(job.rel_tol / _NORMAL_99)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), margin.count


def form_and_sampling(job, seed):
    """OpenTURNS: a design point by FORM, and importance sampling around it."""
    ot, margin, event = _event(job, seed)
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.1] * job.d)
    form = ot.FORM(solver, event)
    form.run()
    return _sampled(ot.PostAnalyticalImportanceSampling(form.getResult()), job, margin)


def nested_sampling(job, seed):
    """dynesty's static sampler, at its defaults."""
    import dynesty

    sampler = dynesty.NestedSampler(
        lambda z: job.f(z[None])[0], ndtri, job.d, rstate=np.random.default_rng(seed)
    )
    sampler.run_nested(print_progress=False)
    return sampler.results.logz[-1], int(np.sum(sampler.results.ncall))
