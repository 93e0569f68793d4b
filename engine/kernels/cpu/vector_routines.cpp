#include "engine/kernels/cpu/vector_routines.h"

#include <bit>
#include <cmath>
#include <cstring>
#include <limits>

#include "engine/core/vector_targets.h"
#include "engine/kernels/dense_attention.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "engine/kernels/cpu/vector_routines.cpp"
#include <hwy/foreach_target.h>  // includes this file again for each instruction set
#include <hwy/highway.h>

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
// These have no include guards: each is compiled once for each instruction set, after those it uses.
// clang-format off
#include "engine/kernels/cpu/lanes-inl.h"
#include "engine/kernels/cpu/distances-inl.h"
#include "engine/kernels/cpu/seeding-inl.h"
#include "engine/kernels/cpu/lloyd-inl.h"
#include "engine/kernels/cpu/coding-inl.h"
#include "engine/kernels/cpu/attention-inl.h"
// clang-format on

namespace cq::cpu::HWY_NAMESPACE {

VectorRoutines routines() {
  return {hwy::TargetName(HWY_TARGET),
          panelWidth,
          measureBoxes,
          markBlocks,
          measureGains,
          boundGains,
          placeSeed,
          reassign,
          findNearest,
          lookUp,
          attend};
}

}  // namespace cq::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace cq::cpu {

HWY_EXPORT(routines);

const std::vector<VectorRoutines>& supportedRoutines() {
  static const std::vector<VectorRoutines> supported = [] {
    std::vector<VectorRoutines> all;
    for (const std::int64_t target : hwy::SupportedAndGeneratedTargets()) {
      // A choice of our own, not Highway's global one, lets several instruction sets be used side by side.
      hwy::ChosenTarget choice;
      choice.Update(target);
      const std::size_t index = std::size(HWY_DISPATCH_TABLE(routines)) == 1 ? 0 : choice.GetIndex();
      all.push_back(HWY_DISPATCH_TABLE(routines)[index]());
    }
    return all;
  }();
  return supported;
}

}  // namespace cq::cpu
#endif
