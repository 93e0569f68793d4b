#include "engine/eval/slot_cache.h"

#include "engine/core/half.h"

namespace cq {

SlotCache::SlotCache(const Quantizer& quantizer, Retention retention, Index channels)
    : retention_(retention), channels_(channels), tailStart_(retention.sink), packed_(quantizer) {}

Matrix SlotCache::append(MatrixView tokens) {
  const Index firstDue = std::max(retention_.sink, retention_.codedEnd(size_));
  for (Index row = 0; row < tokens.rows(); ++row, ++size_) {
    Bytes& store = size_ < retention_.sink ? sink_ : tail_;
    store.resize(store.size() + 2 * channels_);
    toHalf(tokens.row(row), &store[store.size() - 2 * channels_]);
  }
  const Index end = retention_.codedEnd(size_);
  return end > firstDue ? exact(firstDue, end) : Matrix();
}

void SlotCache::trim(Index firstVisible) {
  if (const Index end = retention_.codedEnd(size_); end > tailStart_) {
    tail_ = Bytes(tail_.begin() + 2 * channels_ * (end - tailStart_), tail_.end());
    tailStart_ = end;
  }
  packed_.dropBefore(firstVisible - retention_.sink);
}

Matrix SlotCache::exact(Index first, Index end) const {
  Matrix tokens(end - first, channels_);
  const bool inSink = first < retention_.sink;
  fromHalf(inSink ? &sink_[2 * channels_ * first] : &tail_[2 * channels_ * (first - tailStart_)], tokens.values());
  return tokens;
}

Matrix SlotCache::page(Index first) const {
  const Index firstPacked = first - retention_.sink;
  Matrix tokens(std::min(PackedTokens::tokensPerPage, packed_.size() - firstPacked), channels_);
  packed_.decodePage(firstPacked / PackedTokens::tokensPerPage, tokens);
  return tokens;
}

}  // namespace cq
