#pragma once

#include <memory>

#include "engine/io/gguf_file.h"
#include "engine/model/tokenizer.h"

namespace cq {

std::shared_ptr<const Tokenizer> readGgufTokenizer(const GgufFile& file);

}  // namespace cq
