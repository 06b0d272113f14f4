// What the bindings share: NumPy's arrays, and checks of their shapes.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <initializer_list>
#include <string>

#include "simd.hpp"

namespace hpcgsm {

namespace py = pybind11;

template <class T>
using Contiguous = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Doubles = Contiguous<double>;
using Singles = Contiguous<float>;

inline void require_shape(const py::array& array, std::initializer_list<Index> shape, const char* name) {
    if (!std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim())) {
        throw py::value_error(std::string(name) + " has the wrong shape");
    }
}

inline Doubles empty_like(const Doubles& array) {
    return Doubles(std::vector<Index>(array.shape(), array.shape() + array.ndim()));
}

}  // namespace hpcgsm
