import numpy as np
import pytest
import xarray as xr
import zarr
from stores import beams, write

import xgyrator as xg

VALUES = np.arange(2 * 6 * 8, dtype="uint16").reshape(2, 6, 8)


@pytest.mark.parametrize("version", [2, 3])
def test_a_group_opens_lazily_with_its_labels(tmp_path, version, no_compute):
    path = write(beams(3).assign_attrs(note="a"), tmp_path / "é b[1].zarr", zarr_format=version)
    with no_compute():
        field = xg.open_field(path)
    xr.testing.assert_identical(field, beams(3).assign_attrs(note="a"))
    xr.testing.assert_identical(xg.open_field(path / "beam"), field)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("shape", "dims"), [((3, 8, 10), "frame y x"), ((8, 10, 3), "y x channel"), ((8, 9), "y x")])
def test_a_bare_array_follows_numpys_habit(tmp_path, version, shape, dims):
    zarr.create_array(tmp_path / "a", data=np.ones(shape, "uint8"), zarr_format=version)
    field = xg.open_field(tmp_path / "a")
    assert (field.dims, field.name, len(field.coords), int(field.sum())) == (
        tuple(dims.split()),
        None,
        0,
        np.prod(shape),
    )


def test_zeros_under_format_2s_default_fill_value_stay_zeros(tmp_path):
    group = zarr.open_group(tmp_path / "a", mode="w", zarr_format=2)
    for name, values, dims in (("image", VALUES, ["t", "y", "x"]), ("x", np.arange(-4, 4), ["x"])):
        group.create_array(name, data=values, fill_value=0, attributes={"_ARRAY_DIMENSIONS": dims})
    field = xg.open_field(tmp_path / "a")
    np.testing.assert_array_equal(field, VALUES)
    np.testing.assert_array_equal(field.x, np.arange(-4, 4))


def test_a_packed_bare_array_is_unpacked(tmp_path):
    zarr.create_array(tmp_path / "a", data=VALUES, attributes={"scale_factor": 0.5, "add_offset": 1.0})
    field = xg.open_field(tmp_path / "a")
    np.testing.assert_array_equal(field, VALUES / 2 + 1)
    assert not field.attrs


def test_several_variables_are_listed(tmp_path):
    beams(2).to_dataset().assign(dark=beams(2) * 0, power=beams(2).t).to_zarr(tmp_path / "a", consolidated=False)
    with pytest.raises(xg.GyratorError, match=r"beam \(2×64×64\), dark \(2×64×64\)\. Pick one with variable="):
        xg.open_field(tmp_path / "a")
    with pytest.raises(xg.GyratorError, match="no field called 'bean'.*beam"):
        xg.open_field(tmp_path / "a", variable="bean")
    assert not xg.open_field(tmp_path / "a", variable="dark").any()


def ome(path, version, changes, unit="micrometer", below=""):
    axes = [{"name": "t", "type": "time"}, *({"name": d, "type": "space", "unit": unit} for d in "yx")]
    levels = [{"path": "s0", "coordinateTransformations": changes}]
    levels.append({"path": "s1", "coordinateTransformations": [{"type": "scale", "scale": [1, 6, 4]}]})
    attrs = {"multiscales": [{"axes": axes, "datasets": levels}]}
    group = zarr.open_group(path, mode="w", zarr_format=version)
    group = group.create_group(below) if below else group
    group.attrs.update(attrs if version == 2 else {"ome": {"version": "0.5", **attrs}})
    group.create_array("s0", data=VALUES)
    group.create_array("s1", data=VALUES[:, ::2, ::2])
    return path


SCALE = {"type": "scale", "scale": [1, 3, 2]}


@pytest.mark.parametrize("below", ["", "0"])
@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_gives_its_finest_level_scaled_and_then_translated(tmp_path, version, below):
    path = ome(tmp_path / "a", version, [SCALE, {"type": "translation", "translation": [0, 1, 0.5]}], below=below)
    for field in (xg.open_field(path), xg.open_field(path / below / "s0")):
        np.testing.assert_array_equal(field, VALUES)
        assert field.dims == ("t", "y", "x")
        assert (field.x[:2].values.tolist(), field.y[:2].values.tolist()) == ([0.5, 2.5], [1, 4])
        assert field.x.units == "micrometer"
    assert xg.open_field(path, variable=f"{below}/s1").x.values.tolist() == [0, 4, 8, 12]


def test_ome_zarr_without_an_origin_is_centred_and_without_a_unit_has_no_coordinates(tmp_path):
    assert xg.open_field(ome(tmp_path / "a", 2, [SCALE])).x.values.tolist() == list(range(-8, 8, 2))
    assert not xg.open_field(ome(tmp_path / "b", 2, [SCALE], unit=None)).coords


def test_a_damaged_chunk_fails_its_checksum(tmp_path):
    xg.save_field(beams(1), tmp_path / "a")
    chunk = tmp_path / "a/beam/c/0/0/0"
    content = bytearray(chunk.read_bytes())
    content[100] ^= 1
    chunk.write_bytes(content)
    with pytest.raises(xg.GyratorError, match="damaged.*checksum"):
        xg.open_field(tmp_path / "a").compute()
