#pragma once

#include <string>

#include "engine/core/array.h"
#include "engine/study/study.h"

namespace cq {

/// A study without its exploration, as JSON. Tables of floats go into `arrays`, and the JSON holds their names.
std::string studyToJson(const Study& study, Arrays& arrays);

/// Throws std::invalid_argument, with a phrase that names the fault, unless every field has its type.
Study studyFromJson(std::string_view json, const Arrays& arrays);

}  // namespace cq
