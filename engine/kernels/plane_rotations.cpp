#include "engine/kernels/plane_rotations.h"

#include "engine/core/parallel.h"
#include "engine/core/vector_targets.h"
#include "engine/kernels/cpu/aligned_vector.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engine/kernels/plane_rotations.cpp"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace cq::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::ScalableTag<float> panelFloats;
constexpr Index panelVectors = 4;
constexpr Index panelLanes = hn::MaxLanes(panelFloats);
constexpr Index panelWidth = panelVectors * panelLanes;

/// `panel` is rows x panelWidth. The row that two rotations share stays in registers.
void rotatePanel(std::span<const PlaneRotation> rotations, float* panel) {
  for (auto next = rotations.begin(); next != rotations.end();) {
    Index row = next->row;
    float* upper = panel + row * panelWidth;
    hn::Vec<hn::ScalableTag<float>> held[panelVectors];
    for (Index i = 0; i < panelVectors; ++i) held[i] = hn::Load(panelFloats, upper + i * panelLanes);
    for (; next != rotations.end() && next->row == row; ++next, ++row, upper += panelWidth) {
      const auto cosine = hn::Set(panelFloats, next->cosine);
      const auto sine = hn::Set(panelFloats, next->sine);
      for (Index i = 0; i < panelVectors; ++i) {
        const auto lower = hn::Load(panelFloats, upper + panelWidth + i * panelLanes);
        hn::Store(hn::MulAdd(cosine, held[i], hn::Mul(sine, lower)), panelFloats, upper + i * panelLanes);
        held[i] = hn::NegMulAdd(sine, held[i], hn::Mul(cosine, lower));
      }
    }
    for (Index i = 0; i < panelVectors; ++i) hn::Store(held[i], panelFloats, upper + i * panelLanes);
  }
}

void rotatePanels(std::span<const PlaneRotation> rotations, MutableMatrixView matrix) {
  parallelChunks(matrix.columns(), panelWidth, [&](Index first, Index count) HWY_ATTR {
    cpu::AlignedVector<float> panel(matrix.rows() * panelWidth);
    const MutableMatrixView used(panel.data(), matrix.rows(), count, panelWidth);
    copyMatrix(matrix.columnRange(first, count), used);
    rotatePanel(rotations, panel.data());
    copyMatrix(used, matrix.columnRange(first, count));
  });
}

}  // namespace cq::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace cq {

HWY_EXPORT(rotatePanels);

void rotateRows(std::span<const PlaneRotation> rotations, MutableMatrixView matrix) {
  HWY_DYNAMIC_DISPATCH(rotatePanels)(rotations, matrix);
}

}  // namespace cq
#endif
