#pragma once

#include <compare>
#include <map>

#include "engine/pipeline/own_writing.h"
#include "engine/pipeline/study_texts.h"
#include "engine/quant/method.h"
#include "engine/store/step_store.h"

namespace cq {

/// What results give as their calibration text when the model wrote it.
inline constexpr std::string_view ownWritingName = "the model's own writing";

/// Which windows a method learns from. The default is the study's calibration text as it is.
struct CalibrationChoice {
  bool ownWriting = false;
  bool repeats = false;
  std::uint64_t seed = 0;  ///< of either; 0 without them
  Index firstWindows = 0;  ///< 0 for all

  auto operator<=>(const CalibrationChoice&) const =
      default;  // NOLINT(modernize-use-nullptr): clang-tidy 14 misreads it
};

CalibrationChoice chooseCalibration(const Method& method, const StudySettings& settings, Index seedOffset);
/// The windows that the model writes. "All" of a text that has no end means the usual number.
Index ownWritingWindows(const StudySettings& settings);

struct CalibrationWindow {
  TokenSequence tokens;
  std::vector<Index> copied;  ///< the positions that addRepeats gave
};

/// Makes the windows of each choice. What the model writes is a cached step.
class CalibrationWindows {
 public:
  CalibrationWindows(LoadedModel& model, StudyTexts& texts, StepStore& steps)
      : model_(model), texts_(texts), steps_(steps) {}

  /// Stands for the windows in a step's key. It runs no model.
  std::string hashOf(const CalibrationChoice& choice, const Job& job);
  std::vector<CalibrationWindow> of(const CalibrationChoice& choice, const Job& job);
  Index countOf(const CalibrationChoice& choice, const Job& job);
  /// The key of the step in which the model has yet to write them; empty if there is none.
  std::string missingWriting(const CalibrationChoice& choice);

 private:
  const OwnWriting& writingOf(const CalibrationChoice& choice);
  std::string writingKey(const CalibrationChoice& choice);
  std::vector<TokenSequence> written(const CalibrationChoice& choice, const Job& job);

  LoadedModel& model_;
  StudyTexts& texts_;
  StepStore& steps_;
  std::map<std::pair<std::uint64_t, Index>, OwnWriting> writings_;  ///< by seed and windows
};

}  // namespace cq
