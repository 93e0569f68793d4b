#include "engine/pipeline/own_writing.h"

#include <array>
#include <deque>

#include "engine/core/hash.h"
#include "engine/core/parallel.h"
#include "engine/eval/generation.h"
#include "engine/pipeline/repeats.h"

namespace cq {
namespace {

constexpr Index longestPassage = 256;
constexpr Index passagesPerBatch = 32;

struct Opening {
  std::string_view text;    ///< empty for a random token
  bool isQuestion = false;  ///< a user's turn in a chat
};

/// The kinds alternate, so that any few of them are varied.
constexpr std::array<Opening, 32> openings{{
    {"= History =\n\nThe town was founded in"},
    {"import os\nimport sys\n\n\ndef"},
    {"How do I plan a week of cheap meals?", true},
    {"LONDON (Reuters) -"},
    {"From Wikipedia, the free encyclopedia\n\nThe"},
    {"class Parser:\n    \"\"\""},
    {"\"Where have you been?\" she"},
    {""},
    {"Early life and career\n\nHe was born in"},
    {"#include <stdio.h>\n#include <stdlib.h>\n\nstatic"},
    {"Write a Python function that merges two sorted lists, and explain it.", true},
    {"Posted by admin on March 3\n\nI finally"},
    {"The album was released in"},
    {"    def __init__(self, name, options=None):\n        self."},
    {"Abstract\n\nWe study the"},
    {"Die Geschichte der Stadt"},
    {"During the war , the"},
    {"# Copyright 2019 The Authors.\n#\n# This module"},
    {"A train covers 180 km in 2.5 hours. What is its speed? Show the steps.", true},
    {"Our new range of products"},
    {"The species was first described by"},
    {"const express = require('express');\n\nfunction"},
    {"Mr. President, members of the"},
    {""},
    {"In the 1998 season, the team"},
    {"        try:\n            value = self._"},
    {"Hi! I had a rough day. Can you tell me a short story?", true},
    {"{\n  \"id\": 4127,\n  \"name\": \""},
    {"Plot\n\nThe episode begins with"},
    {"def test_"},
    {"## Installation\n\n"},
    {"La ciudad de"},
}};

/// A model without a usable chat template gets a plain dialogue.
TokenSequence encodeQuestion(const LoadedModel& model, const std::string& question) {
  try {
    const PromptFormat format = model.promptFormat(true, true);
    TokenSequence tokens = format.encode(format.wrap(question));
    if (!tokens.empty() && tokens.front() == model.tokenizer().bos()) tokens.erase(tokens.begin());
    return tokens;
  } catch (const InputError&) {
    return model.tokenizer().encode("User: " + question + "\nAssistant:");
  }
}

}  // namespace

OwnWriting::OwnWriting(LoadedModel& model, Index windows, Index tokensPerWindow, std::uint64_t seed)
    : model_(model),
      tokensPerWindow_(tokensPerWindow),
      passagesPerWindow_(divideRoundingUp(tokensPerWindow, longestPassage)),
      seed_(seed) {
  const Tokenizer& tokenizer = model.tokenizer();
  const Index bosTokens = tokenizer.bos() ? 1 : 0;
  passageTokens_ = bosTokens + divideRoundingUp(tokensPerWindow - bosTokens, passagesPerWindow_);
  Random random(seed);
  for (Index i = 0; i < windows * passagesPerWindow_; ++i) {
    const Opening& opening = openings[i % openings.size()];
    TokenSequence start;
    if (i >= std::ssize(openings) && !opening.text.empty()) {
      starts_.push_back(starts_[i % openings.size()]);
      continue;
    }
    if (!opening.text.empty()) {
      start = opening.isQuestion ? encodeQuestion(model, std::string(opening.text)) : tokenizer.encode(opening.text);
    }
    if (start.empty()) start = {drawPlainToken(tokenizer, model.architecture().vocabularySize, random)};
    // A long template loses its start, so that most of the passage is the model's.
    start.erase(start.begin(), start.end() - std::clamp<Index>(passageTokens_ / 3, 1, std::ssize(start)));
    if (const std::optional<TokenId> bos = tokenizer.bos()) start.insert(start.begin(), *bos);
    starts_.push_back(std::move(start));
  }
}

std::string OwnWriting::hash() const {
  Hasher hasher;
  hasher.add(tokensPerWindow_).add(passageTokens_).add(static_cast<Index>(seed_));
  for (const TokenSequence& start : starts_) hasher.add(std::span(start));
  return hasher.digest();
}

void OwnWriting::continuePassages(std::span<TokenSequence> passages, Index firstNumber, Stage& stage,
                                  const Job& job) const {
  const Architecture& architecture = model_.architecture();
  const CacheShape shape = architecture.cacheShape();
  const Scheme exact(parseConfig("fp16"), std::vector<Arrays>(shape.slotCount()),
                     {.shape = shape, .kernels = cpuKernels(), .device = model_.device().workplace});
  std::deque<PackedCache> caches;
  std::vector<Random> randoms;
  for (Index i = 0; i < std::ssize(passages); ++i) {
    caches.emplace_back(exact, architecture);
    randoms.emplace_back(seed_, 1 + firstNumber + i);
  }
  // All go a token at a time, and one that is still within its start keeps the token that it has.
  for (Index position = 1; position < passageTokens_; ++position) {
    std::vector<DecodeStep> steps;
    for (std::size_t i = 0; i < passages.size(); ++i) steps.push_back({{&passages[i][position - 1], 1}, &caches[i]});
    const Matrix logits = model_.transformer().logits(model_.transformer().decodeInPlace(steps, job.stop).view());
    parallelFor(std::ssize(passages), [&](Index i) {
      if (std::ssize(passages[i]) == position) passages[i].push_back(pickToken(logits.row(i), 1, randoms[i].uniform()));
    });
    stage.advance(std::ssize(passages));
  }
}

TokenSequence OwnWriting::write(const Job& job) const {
  std::vector<TokenSequence> passages = starts_;
  const Index count = std::ssize(passages);
  Stage stage(job, std::string(writingStage), count * (passageTokens_ - 1));
  for (Index first = 0; first < count; first += passagesPerBatch) {
    continuePassages(std::span(passages).subspan(first, std::min(passagesPerBatch, count - first)), first, stage, job);
  }
  TokenSequence tokens;
  for (Index i = 0; i < count; ++i) {
    const bool dropsBos = model_.tokenizer().bos() && i % passagesPerWindow_ != 0;
    tokens.insert(tokens.end(), passages[i].begin() + (dropsBos ? 1 : 0), passages[i].end());
    if ((i + 1) % passagesPerWindow_ == 0) tokens.resize((i + 1) / passagesPerWindow_ * tokensPerWindow_);
  }
  return tokens;
}

}  // namespace cq
