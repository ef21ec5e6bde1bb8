"""The model file: it comes back to the bit, runs no code, and any damage is named as such."""

import io
import json
import zipfile
from contextlib import suppress

import numpy as np
import pytest

import hetgp_core
from hetgp_core import ModelFileError
from hetgp_core.regression.fit import fit_regression
from tests.core.sampling.brief import VARYING, fan, fit_briefly

X, Y = fan(24, inputs=2)
KINDS = {
    "plain": {"noise": "constant", "signal": "constant"},
    "integrated": {"noise": "integrated", "signal": "integrated", "inference": "ep_factorized"},
    "varying": VARYING | {"known_noise_sd": 0.1, "input_names": ["größe", "<b>"]},
    "ep_mc": {"noise": "varying", "signal": "constant", "inference": "ep_mc"},
    "mcmc": VARYING | {"inference": "mcmc", "known_noise_sd": 0.1},
}


def saved(model):
    file = io.BytesIO()
    model.save(file)
    return file.getvalue()


def opened(content, **options):
    return hetgp_core.load(io.BytesIO(content), **options)


def answers(model):
    return [
        np.array([found.mean, found.variance, *found.interval(0.9), found.log_density(Y)])
        for found in (model.predict(X + 0.01), model.leave_one_out())
    ]


@pytest.fixture(scope="module")
def content():
    """A file with every member that there is."""
    return saved(fit_briefly(X, Y, **KINDS["mcmc"]))


@pytest.fixture
def members(content):
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        return dict(file)


def packed(members, save=np.savez):
    file = io.BytesIO()
    save(file, **members)
    return file.getvalue()


def with_header(members, header):
    text = header if isinstance(header, str) else json.dumps(header)
    return packed(members | {"header": np.frombuffer(text.encode(), np.uint8)})


def refusal(content, **options):
    with pytest.raises(ModelFileError) as caught:
        opened(content, **options)
    return str(caught.value)


@pytest.mark.parametrize("kind", KINDS)
def test_round_trip_to_the_bit(kind, tmp_path):
    model = fit_briefly(X, Y, **KINDS[kind]).with_metadata({"columns": ["é", 1.5, None]})
    model.save(tmp_path / "model.hetgp")
    loaded = hetgp_core.load(str(tmp_path / "model.hetgp"))
    np.testing.assert_array_equal(answers(loaded), answers(model))
    assert loaded.describe() == model.describe()
    assert (loaded.metadata, loaded.input_names) == (model.metadata, model.input_names)
    assert saved(loaded) == saved(model) == (tmp_path / "model.hetgp").read_bytes()


def test_numpy_can_read_it_and_write_it_again(content, members):
    members["x"] = np.asfortranarray(members["x"])
    assert saved(opened(packed(members, np.savez_compressed))) == content


def test_a_pickle_is_never_run(members, tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    for name in ("header", "x", "draws.hyperparameters"):
        assert "object" in refusal(packed(members | {name: np.array([Trap()])}))
    assert not (tmp_path / "sprung").exists()


def test_max_bytes_counts_the_unpacked_size(content, members):
    assert opened(content, max_bytes=len(content)).describe()["rows"] == 24
    assert "the limit is 1,000" in refusal(content, max_bytes=1000)
    swollen = packed(members | {"x": np.zeros((10**6, 2))}, np.savez_compressed)
    assert len(swollen) < 10**6
    assert "the limit is" in refusal(swollen, max_bytes=10**6)


def test_a_declared_shape_is_not_trusted(members):
    file = io.BytesIO(packed({name: members[name] for name in members if name != "x"}))
    with zipfile.ZipFile(file, "a") as archive, archive.open("x.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)}
        np.lib.format.write_array_header_1_0(member, header)
    assert "size does not match" in refusal(file.getvalue())


def test_other_files_are_refused(tmp_path):
    for other in (b"", b"x,y\n1,2\n", b"PK\x03\x04", packed({"a": np.zeros(3)})):
        assert "hetgp model" in refusal(other)
    with pytest.raises(FileNotFoundError):
        hetgp_core.load(tmp_path / "missing")


def test_a_file_cut_short_is_refused(content):
    for length in range(0, len(content), 499):
        refusal(content[:length])


def test_a_changed_byte_is_refused_or_changes_nothing(content, tmp_path):
    """Zip keeps some bytes that nothing reads. Its directory, at the end, has no checksum."""
    path, refused = tmp_path / "model", 0
    places = [*range(0, len(content), 499), *range(len(content) - 2400, len(content), 17)]
    for place in [*places, *range(len(content) - 22, len(content))]:
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x81]) + content[place + 1 :])
        try:
            assert saved(hetgp_core.load(path)) == content
        except ModelFileError:
            refused += 1
    assert refused > len(places) / 2


DAMAGE = {
    "missing": None,
    "another type": lambda array: array.astype(np.float32),
    "another rank": lambda array: array[None],
    "a row short": lambda array: array[:-1] if array.ndim else array[None],
    "empty": lambda array: array[:0] if array.ndim else array[None],
    "not finite": lambda array: np.full(array.shape, np.nan),
    "huge": lambda array: np.full(array.shape, 1e300),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_every_member_is_checked(members, damage):
    assert len(opened(packed(members)).y) == len(Y)
    for name, array in members.items():
        others = {key: members[key] for key in members if key != name}
        if DAMAGE[damage]:
            refusal(packed(others | {name: DAMAGE[damage](array)}))
        elif name != "known_noise_sd":
            assert name in refusal(packed(others))


@pytest.mark.parametrize("name", ["scales", "known_noise_sd", "cavity.variance", "used"])
def test_impossible_values_are_refused(members, name):
    refusal(packed(members | {name: ~members[name] if name == "used" else -members[name]}))


def test_more_draws_than_a_fit_keeps_are_refused(members):
    names = [name for name in members if name.startswith("draws") and "centres" not in name]
    many = {name: np.tile(members[name], (100, 1)) for name in names}
    assert "400 draws" in refusal(packed(members | many))


def test_extreme_draws_still_predict(members):
    for value in (-99.0, 99.0):
        members["draws.hyperparameters"][:] = value
        members["draws.log_noise.weights"] *= -1e20
        assert np.isfinite(answers(opened(packed(members)))).all()


@pytest.fixture(scope="module")
def table_members():
    """A table with enough rows for its levels to have members of their own."""
    random = np.random.default_rng(0)
    x = np.column_stack([random.integers(60, size=1100), random.normal(size=1100)])
    x[:, 1] += np.cos(x[:, 0])
    y = np.exp(np.sin(x[:, 0]) + x[:, 1] + random.normal(size=1100))
    x[::9, 1] = np.nan
    model = fit_regression(x, y, kinds=["category", "number"], noise="constant", signal="constant")
    np.testing.assert_array_equal(opened(saved(model)).predict(x).mean, model.predict(x).mean)
    with np.load(io.BytesIO(saved(model))) as file:
        assert "levels.means" in file
        return dict(file)


@pytest.mark.parametrize("damage", ["missing", "another type", "not finite", "huge"])
def test_every_member_of_a_table_is_checked(table_members, damage):
    assert len(opened(packed(table_members)).y) == len(table_members["y"])
    for name, array in table_members.items():
        others = {key: table_members[key] for key in table_members if key != name}
        if not DAMAGE[damage]:
            refusal(packed(others))
        elif array.size:
            refusal(packed(others | {name: DAMAGE[damage](array)}))


def test_no_header_entry_of_a_table_can_break_the_model(table_members):
    header = json.loads(table_members["header"].tobytes())
    assert np.isfinite(opened(with_header(table_members, header)).predict([[1, 0]]).mean)
    for key in header["table"]:
        for wrong in (None, "?", [[]], 10**400, ["power", -1, 0, 0, 0, 0]):
            changed = header | {"table": header["table"] | {key: wrong}}
            with suppress(ModelFileError):
                assert np.isfinite(
                    opened(with_header(table_members, changed)).predict([[1, 0]]).mean
                )


def test_a_newer_version_asks_for_an_upgrade(members):
    header = json.loads(members["header"].tobytes())
    assert "Upgrade hetgp" in refusal(with_header(members, header | {"version": 4}))


def test_a_header_that_is_no_json_object_is_refused(members):
    sound = members["header"].tobytes().decode()
    for text in ("", "[1]", "null", "[" * 100_000, sound.replace('"seed": 0', '"seed": NaN')):
        refusal(with_header(members, text))


def test_every_header_entry_is_needed_and_none_can_break_the_model(members):
    header = json.loads(members["header"].tobytes())
    assert len(opened(with_header(members, header)).y) == len(Y)
    for key, entry in header.items():
        refusal(with_header(members, {name: header[name] for name in header if name != key}))
        for wrong in (None, "?", [[]], 10**400):
            inner = [entry | {name: wrong} for name in entry] if isinstance(entry, dict) else []
            for changed in (wrong, *inner):
                with suppress(ModelFileError):
                    model = opened(with_header(members, header | {key: changed}))
                    assert opened(saved(model)).describe() == model.describe()
