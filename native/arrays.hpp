// What the bindings share: NumPy's arrays, and checks of their shapes.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <functional>
#include <initializer_list>
#include <numeric>
#include <optional>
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

// The rows of an array with one for each day, which can be reached without the GIL.
template <class T>
struct Rows {
    T* data;
    Index width;

    T* operator[](Index day) const { return data + day * width; }
};

template <class T>
Rows<const T> rows_of(const Contiguous<T>& array, Index days, Index width, const char* name) {
    require_shape(array, {days, width}, name);
    return {array.data(), width};
}

// Appends a new array to the results.
template <class T>
Rows<T> new_rows(py::list& results, Index days, std::vector<Index> shape) {
    const Index width = std::accumulate(shape.begin(), shape.end(), Index{1}, std::multiplies<>());
    shape.insert(shape.begin(), days);
    Contiguous<T> array(shape);
    results.append(array);
    return {array.mutable_data(), width};
}

}  // namespace hpcgsm
