import netCDF4
import numpy as np
import pytest

from limbstream.formats.netcdf_input import open_netcdf, read_values

VALUES = np.arange(24).reshape(2, 3, 4) - 5


@pytest.mark.parametrize("index", [..., 0, 1, -1, (1, slice(1, None))])
@pytest.mark.parametrize(
    ("form", "kind", "endian"),
    [("NETCDF3_CLASSIC", "i2", "native"), ("NETCDF3_64BIT_DATA", "f8", "native"), ("NETCDF4", ">f4", "big")],
)
def test_a_variable_is_read_whole_or_in_part_in_any_layout(tmp_path, form, kind, endian, index):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=form) as dataset:
        for name, length in (("record", None), ("y", 3), ("x", 4), ("one", 1)):
            dataset.createDimension(name, length)
        packed = dataset.createVariable("packed", kind, ("record", "y", "x"), endian=endian, fill_value=7)
        packed[:] = VALUES
        packed.scale_factor, packed.add_offset = 0.5, 100.0
        dataset.createVariable("single", kind, ("record", "one"), endian=endian)[:] = [[3], [4]]
        dataset.createVariable("scalar", "f8", ())[...] = 2.5
    with open_netcdf(tmp_path / "a.nc") as dataset:
        expected = np.where(VALUES == 7, np.nan, 100 + VALUES / 2)[index]
        np.testing.assert_array_equal(read_values(dataset["packed"], index), expected, strict=True)
        np.testing.assert_array_equal(read_values(dataset["single"], index), np.array([[3.0], [4]])[index], strict=True)
        assert read_values(dataset["scalar"]) == 2.5
        with pytest.raises(IndexError):
            read_values(dataset["packed"], 2)
