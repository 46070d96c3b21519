from distributed import LocalCluster

from support import run


def test_a_dask_cluster_gives_the_same_numbers(tmp_path):
    study = "study", "--antennas", 8, "--trials", 1, "--schemes", "default", "jdsdr"
    run(*study, "--output", tmp_path / "here")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster:
        run(*study, "--output", tmp_path / "there", "--scheduler", cluster.scheduler_address)
    assert (tmp_path / "there/trials.csv").read_text() == (tmp_path / "here/trials.csv").read_text()
