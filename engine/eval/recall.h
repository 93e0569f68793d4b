#pragma once

#include "engine/eval/packed_cache.h"
#include "engine/eval/prompt_format.h"
#include "engine/eval/recall_results.h"
#include "engine/eval/windows.h"
#include "engine/transformer/transformer.h"

namespace cq {

/// An item, ready for the model.
struct RecallPrompt {
  RecallItem item;
  TokenSequence prompt;
  Index haystackTokens = 0;  ///< the start of `prompt` that an exact prefill reads exactly; never all of it
  TokenSequence answer;      ///< the right continuation: the item's answers, with commas between them
  Index maxTokens = 0;       ///< that the model may write
};

/// `questionBytes` is the length of the end of the prompt that is not haystack. Sets the item's `tokens`.
/// Throws InputError if the prompt has fewer than two tokens.
RecallPrompt tokenizeRecall(RecallItem item, std::size_t questionBytes, const PromptFormat& format);

/// The share of `answers` that occur in `output`, whatever their letter case.
double shareOfAnswersIn(std::string_view output, std::span<const std::string> answers);

/// For each cache, reads what it lacks of the prompt, which is at least its last token, and answers greedily. One stops
/// once all answers have appeared, since more text cannot change the score. The caches come straight from a prefill.
/// They decode as one batch, so that the weights are read once for each token.
std::vector<RecallAnswer> answerFromCaches(Transformer& transformer, const Tokenizer& tokenizer,
                                           const RecallPrompt& prompt, std::span<PackedCache* const> caches,
                                           const std::stop_token& stop = {});

}  // namespace cq
