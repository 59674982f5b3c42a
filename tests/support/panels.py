"""Panels so small that a small matrix has many of them, and many strips."""

from unittest import mock

from daskqr.panels import sizes


def small_panels(width=7, height=20):
    rule = {"FEWEST_COLUMNS": 22, "COLUMNS_PER_CORE": 1, "crossing": lambda k, keeps_q: 4}
    return mock.patch.multiple(sizes, PANEL_WIDTH=width, STRIP_HEIGHT=height, **rule)


def by_small_panels(engine, job, *arrays, **options):
    """`engine.run`, for a job that must go by panels."""

    def patched(api, *inputs):
        with small_panels(), mock.patch("daskqr.panels.plan.cut_evenly", wraps=sizes.cut_evenly) as planned:
            result = job(api, *inputs)
        assert planned.called
        return result

    return engine.run(patched, *arrays, **options)
