"""The first fill is shared out as an audit is."""

from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import pytest

import apcopt


def test_workers_fill_the_store_with_the_same_money(tmp_path):
    site = tmp_path / "site.yaml"
    plant = apcopt.load("fcc")
    site.write_text(f"controllers: ['{plant.source.as_posix()}']\n", encoding="utf-8")
    with ThreadPoolExecutor(2) as pool, patch.object(pool, "submit", wraps=pool.submit) as submit:
        result = apcopt.watch(site, until="2026-03-05T06:00", executor=pool)
    assert submit.called
    assert result.controllers.joint_loss.tolist() == [pytest.approx(65_845.33, abs=0.01)]
