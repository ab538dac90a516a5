"""A pytest plugin that fails the run if any test, or any whole file, is skipped."""

import pytest


def pytest_sessionfinish(session: pytest.Session) -> None:
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nFailed: no test may be skipped in this run.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
