"""One pool of workers and one small fitted store, shared by the tests of the flows."""

import shutil
from types import SimpleNamespace

import pytest

from flows import pipeline, worker_pool
from tasks.run.values import ReportResult
from tasks.workers.local import LocalWorkers
from tests.flows.pipeline.support import Project, simulated_prices


@pytest.fixture(scope="session")
def run(api):
    """Runs a flow in this process. To save time, the workers outlive it and the report is opt-in."""
    workers = LocalWorkers(1)
    lasting = SimpleNamespace(size=workers.size, call=workers.call, close=lambda: None)

    def run(project, flow="nightly", *, report=False, fails=False, shares_work=False, **parameters):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(worker_pool, "LocalWorkers", lambda size: lasting)
            if shares_work:  # what one worker leaves to the flow's own process then goes to the worker
                patch.setattr(lasting, "size", 2)
                patch.setattr("flows.ingesting._FEWEST_FOR_WORKERS", 1)
            if not report:
                patch.setattr(pipeline, "write_report", lambda *arguments: ReportResult())
            state = getattr(pipeline, flow)(**project.places, **parameters, return_state=True)
        assert state.is_failed() == fails, state.message
        return state.message if fails else project.last_run()

    run.workers = lasting
    yield run
    workers.close()


@pytest.fixture(scope="session")
def fitted(run, tmp_path_factory):
    """Two assets after their first night. Read it only."""
    project = Project(tmp_path_factory.mktemp("fitted"), A=simulated_prices(), B=simulated_prices(seed=2))
    run(project, report=True)
    return project


@pytest.fixture
def project(fitted, tmp_path):
    """A copy of `fitted` to change."""
    copy = Project(shutil.copytree(fitted.folder, tmp_path / "project", symlinks=True))
    copy.sources = dict(fitted.sources)
    return copy
