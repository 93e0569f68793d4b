#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "engine/plugin/python_file.h"
#include "engine/quant/codebook_file.h"
#include "engine/quant/config.h"
#include "engine/study/settings.h"

namespace cq {

struct ModelInfo;

/// A configuration as the user gave it: a name to learn, a file that holds what was learned, or a Python file.
struct Recipe {
  std::string name;  ///< that its results carry
  Config config;
  std::shared_ptr<const CodebookFile> file;   ///< set for a codebook file
  Index seedOffset = 0;                       ///< added to the study's seed for learning
  std::shared_ptr<const PythonFile> program;  ///< set for a Python file
  std::string warning;                        ///< that all its results carry
  Index firstWindows = 0;                     ///< if not 0, it learns provisionally, from only so many windows

  bool isBaseline() const { return config.name() == "fp16"; }
  Calibration calibration() const { return file ? Calibration::None : config.calibration(); }
};

/// Parses a name, or loads a file. It checks only that the shape fits, so a model without weights will do.
Recipe readRecipe(const std::string& text, const StudySettings& settings, const CacheShape& shape,
                  const std::stop_token& stop = {});

/// Reads each of `texts` once. It also refuses the codebooks of another model of the same shape.
std::vector<Recipe> resolveRecipes(const std::vector<std::string>& texts, const StudySettings& settings,
                                   const ModelInfo& model, const std::stop_token& stop = {});

/// The most that any of them needs to be captured.
Calibration calibrationFor(std::span<const Recipe> recipes);

}  // namespace cq
