// A tile is up to sixteen days at one value of the parameters: all that the sparse kernels read and no latent changes.
// The bases are (sites) and the excesses (days, most exceedances). They mean what they do in dense/tile.hpp.
#pragma once

#include "days/interface.hpp"
#include "days/mixing.hpp"
#include "sparse/preconditioner.hpp"

namespace hpcgsm {

// The preconditioner, covariance and mixing must outlive the tile.
struct SparseTile {
    const VecchiaPreconditioner& preconditioner;
    const SparseLayout& layout;
    const SparseCovariance& covariance;
    const Mixing& mixing;
    Buffer base;
    Buffer levels;  // by exceedance

    SparseTile(const VecchiaPreconditioner& preconditioner, const SparseCovariance& covariance,
               const Mixing& mixing, const double* bases, Rows<const double> excess)
        : preconditioner(preconditioner), layout(preconditioner.layout), covariance(covariance), mixing(mixing),
          base(bases, bases + layout.sites), levels(layout.exceedances()) {
        for (Index e = 0; e < layout.exceedances(); ++e) {
            levels[e] = base[layout.slots[e] / day_lanes] + excess[layout.slots[e] % day_lanes][layout.columns[e]];
        }
    }

    Index parameters() const { return covariance.parameters; }

    // From one row a day to one lane a day.
    template <class Source, class T>
    void to_mesh(Rows<const Source> rows, T* mesh) const {
        for (Index vertex = 0; vertex < covariance.vertices; ++vertex) {
            const Place column = covariance.noise_columns[vertex];
            for (Index day = 0; day < layout.days; ++day) mesh[vertex * day_lanes + day] = rows[day][column];
        }
    }

    template <class Source, class T>
    void to_list(Rows<const Source> rows, T* list) const {
        for (Index e = 0; e < layout.exceedances(); ++e) list[e] = rows[layout.slots[e] % day_lanes][layout.columns[e]];
    }

    template <class Source, class T>
    void to_effects(Rows<const Source> rows, T* effects) const {
        for (Index k = 0; k < mixing.effects; ++k) {
            for (Index day = 0; day < layout.days; ++day) effects[k * day_lanes + day] = rows[day][k];
        }
    }
};

void evaluate_days(const SparseTile& tile, const DensityInput& input, const DensityOutput& output);
void integrate_days(const SparseTile& tile, const TrajectoryInput& input, const TrajectoryOutput& output);

}  // namespace hpcgsm
