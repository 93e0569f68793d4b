#include "engine/core/version.h"

namespace cq {

std::string_view version() {
  return CQ_VERSION;
}

}  // namespace cq
