import pytest

from flap_nlp.cli.main import main
from flap_nlp.studies import bundled_studies, load_study


@pytest.mark.parametrize("name", bundled_studies())
def test_bundled_studies_load(name):
    study = load_study(name)
    assert {job.variant for job in study.jobs} == set(study.variants)


def test_flights_are_the_product_of_scenes_settings_variants_and_seeds(study_file):
    text = """
    seeds = [3, 7]
    set = ["latency=0.1"]
    leave_out = ["jerk_matching", "relax_end"]
    variants = [{ name = "ours" }, { name = "other", planner = "nbv", scenes = ["wall.toml"] }]
    [sweep]
    vehicle.max_speed = [1.0, 2.0]
    "sensors.range" = [[0.2, 2], [0.2, 4]]
    """
    study = load_study(study_file(text, '["wall.toml", "ell-camera-low"]'))
    assert len(study.jobs) == 2 * 4 * (5 + 4) == len({job.settings_digest for job in study.jobs})
    jobs = {job.variant: job for job in study.jobs if job.case == "wall, vehicle.max_speed=2.0, sensors.range=[0.2, 4]"}
    scene = jobs["no jerk_matching"].scene
    assert (scene.vehicle.max_speed, scene.sensors[0].range, scene.planner.latency) == (2, (0.2, 4), 0.1)
    assert scene.planner.weights == {"jerk_matching": 0}
    assert jobs["ours"].scene.planner.relax_end and not jobs["no relax_end"].scene.planner.relax_end


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 3", "did you mean seeds"),
        ("seeds = 0", "a count must be from 1"),
        ("seeds = [1, 1]", "1 comes 2 times"),
        ("seeds = [-1]", "seeds[0]"),
        ("format = 2", "reads format 1"),
        ("seeds = ", "not valid TOML"),
        ('variants = [{ name = "a", planner = "rapter" }]', "did you mean raptor"),
        ('variants = [{ name = "a" }, { name = "a" }]', "'a' comes 2 times"),
        ('variants = [{ name = "a", scenes = ["cave"] }]', "there is no 'cave'"),
        ('variants = [{ name = "a", set = ["weights.jrek=0"] }]', "did you mean jerk"),
        ('reference = "none"', "reference: there is no"),
        ('leave_out = ["relax_ends"]', "did you mean relax_end"),
        ('set = ["latency=-1"]', "latency"),
        ('set = ["mission.start=[2.9, 1, 1]"]', "start"),
        ("sweep = { latency = 0.1 }", "must be a list"),
        ("seeds = 60000\nsweep = { latency = [0.1, 0.2] }", "120000 flights"),
        ('terms = "absent.py"', "no such file"),
        ('terms = "wall.toml"', "terms: "),
        ("sweep = { parameters.spot = [1, 2] }", "no parameter is named 'spot'"),
        ('metrics = "absent.py"', "metrics: "),
        ('placebo = true\nvariants = [{ name = "placebo" }]', "named 'placebo' already"),
        ('pictures = [{ kind = "paths", variants = ["x"] }]', "pictures[0].variants"),
    ],
)
def test_bad_definitions_are_refused_before_anything_is_written(study_file, tmp_path, capsys, text, message):
    assert main(["study", str(study_file(text)), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("METRICS = [len]", "must define METRICS"),
        ("METRICS = {'duration_s': len}", "has a column of this name"),
        ("METRICS = {'=1+1': len}", "lower-case letters"),
        ("import absent", "ModuleNotFoundError"),
    ],
)
def test_a_bad_file_of_metrics_is_refused(study_file, tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(ValueError, match=f"metrics: .*{message}"):
        load_study(study_file('metrics = "mine.py"'))


@pytest.mark.parametrize(
    ("text", "has_placebo"),
    [
        ('leave_out = ["relax_end"]', True),
        ('variants = [{ name = "a" }, { name = "b", set = ["gate=on"] }]', True),
        ('variants = [{ name = "a" }, { name = "b", planner = "nbv" }]', False),
        ('leave_out = ["relax_end"]\nplacebo = false', False),
        ("placebo = true", True),
    ],
)
def test_an_ablation_carries_a_placebo(study_file, text, has_placebo):
    reference, *_, last = load_study(study_file(text)).jobs
    assert (last.variant == "placebo") == has_placebo
    if has_placebo:
        assert last.scene.planner == reference.scene.planner
        assert 0 < reference.scene.vehicle.max_speed - last.scene.vehicle.max_speed < 1e-6


def test_an_unknown_name_gets_a_suggestion(capsys):
    assert main(["study", "ablaton"]) == 2
    assert "did you mean ablation" in capsys.readouterr().err


def test_a_malformed_scheduler_address_is_refused(study_file, tmp_path, capsys):
    assert main(["study", str(study_file()), "--out", str(tmp_path / "out"), "--scheduler", "nonsense://"]) == 2
    assert "tcp://HOST:PORT" in capsys.readouterr().err


def test_a_folder_stands_for_its_scenes(study_file, tmp_path):
    assert main(["generate", "--count", "2", "--sensor", "mid-360", "--out", str(tmp_path / "halls")]) == 0
    study = load_study(study_file("", '["halls/", "wall.toml"]'))
    assert list(study.cases) == ["0-0000-posts-mid-360", "0-0001-walls-mid-360", "wall"]
    with pytest.raises(ValueError, match=r"no \.toml file"):
        load_study(study_file("", '["none/"]'))
