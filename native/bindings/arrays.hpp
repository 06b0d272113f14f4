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

#include "simd/buffers.hpp"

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

// Where each of a sparse matrix's lines begins among its entries, and then their number.
inline std::vector<Index> starts_of(const Contiguous<Index>& array, Index entries) {
    std::vector<Index> starts(array.data(), array.data() + array.size());
    if (starts.empty() || starts[0] || starts.back() != entries || !std::is_sorted(starts.begin(), starts.end())) {
        throw py::value_error("a sparse matrix's lines are out of order");
    }
    return starts;
}

template <class T = Index>
std::vector<T> places_of(const Contiguous<Index>& array, Index limit) {
    const Index* end = array.data() + array.size();
    if (std::any_of(array.data(), end, [=](Index place) { return place < 0 || place >= limit; })) {
        throw py::value_error("an index is out of range");
    }
    return {array.data(), end};
}

template <class T>
Rows<const T> rows_of(const Contiguous<T>& array, Index days, Index width, const char* name) {
    require_shape(array, {days, width}, name);
    return {array.data(), width};
}

// Each row holds all the axes but the first.
template <class T>
Rows<T> writable_rows(Contiguous<T>& array) {
    const Index width = std::accumulate(array.shape() + 1, array.shape() + array.ndim(), Index{1}, std::multiplies<>());
    return {array.mutable_data(), width};
}

}  // namespace hpcgsm
