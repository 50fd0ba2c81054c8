from tests.cluster.one_node import refusal


def test_a_machine_with_a_slurm_configuration_is_left_alone(tmp_path):
    (tmp_path / "slurm.conf").write_text("ClusterName=theirs\n")
    assert "already has a Slurm configuration" in refusal(tmp_path)
