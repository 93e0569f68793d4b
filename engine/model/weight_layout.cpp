#include "engine/model/weight_layout.h"

#include <fmt/core.h>

namespace cq {
namespace {

std::vector<WeightLayout> layerLayouts(const Architecture& model) {
  using Role = WeightRole;
  const Index hidden = model.hiddenSize;
  const Index queries = model.queryHeads * model.headDim;
  const Index keys = model.kvHeads * model.headDim;
  // Hugging Face gives the name post_attention_layernorm to another norm where there are four.
  const char* feedForwardNorm =
      model.postNorms ? "pre_feedforward_layernorm.weight" : "post_attention_layernorm.weight";
  std::vector<WeightLayout> layouts = {
      {{Role::AttentionNorm}, 1, hidden, true, "attn_norm.weight", "input_layernorm.weight"},
      {{Role::Query}, queries, hidden, false, "attn_q.weight", "self_attn.q_proj.weight"},
      {{Role::Key}, keys, hidden, false, "attn_k.weight", "self_attn.k_proj.weight"},
      {{Role::Value}, keys, hidden, false, "attn_v.weight", "self_attn.v_proj.weight"},
      {{Role::Output}, hidden, queries, false, "attn_output.weight", "self_attn.o_proj.weight"},
      {{Role::FeedForwardNorm}, 1, hidden, true, "ffn_norm.weight", feedForwardNorm},
      {{Role::Gate}, model.feedForwardSize, hidden, false, "ffn_gate.weight", "mlp.gate_proj.weight"},
      {{Role::Up}, model.feedForwardSize, hidden, false, "ffn_up.weight", "mlp.up_proj.weight"},
      {{Role::Down}, hidden, model.feedForwardSize, false, "ffn_down.weight", "mlp.down_proj.weight"},
  };
  if (model.queryKeyValueBias) {
    layouts.push_back({{Role::QueryBias}, 1, queries, false, "attn_q.bias", "self_attn.q_proj.bias"});
    layouts.push_back({{Role::KeyBias}, 1, keys, false, "attn_k.bias", "self_attn.k_proj.bias"});
    layouts.push_back({{Role::ValueBias}, 1, keys, false, "attn_v.bias", "self_attn.v_proj.bias"});
  }
  if (model.outputBias)
    layouts.push_back({{Role::OutputBias}, 1, hidden, false, "attn_output.bias", "self_attn.o_proj.bias"});
  if (model.queryKeyNorm) {
    layouts.push_back({{Role::QueryNorm}, 1, model.headDim, true, "attn_q_norm.weight", "self_attn.q_norm.weight"});
    layouts.push_back({{Role::KeyNorm}, 1, model.headDim, true, "attn_k_norm.weight", "self_attn.k_norm.weight"});
  }
  if (model.postNorms) {
    layouts.push_back(
        {{Role::PostAttentionNorm}, 1, hidden, true, "post_attention_norm.weight", "post_attention_layernorm.weight"});
    layouts.push_back(
        {{Role::PostFeedForwardNorm}, 1, hidden, true, "post_ffw_norm.weight", "post_feedforward_layernorm.weight"});
  }
  return layouts;
}

}  // namespace

std::vector<WeightLayout> weightLayouts(const Architecture& architecture) {
  const Index tokens = architecture.vocabularySize;
  const Index hidden = architecture.hiddenSize;
  std::vector<WeightLayout> layouts = {
      {{WeightRole::Embedding}, tokens, hidden, false, "token_embd.weight", "model.embed_tokens.weight"},
      {{WeightRole::FinalNorm}, 1, hidden, true, "output_norm.weight", "model.norm.weight"},
  };
  if (!architecture.tiedEmbeddings)
    layouts.push_back({{WeightRole::Head}, tokens, hidden, false, "output.weight", "lm_head.weight"});
  for (Index layer = 0; layer < architecture.layers; ++layer) {
    for (WeightLayout& layout : layerLayouts(architecture)) {
      layout.id.layer = layer;
      layout.ggufName = fmt::format("blk.{}.{}", layer, layout.ggufName);
      layout.huggingFaceName = fmt::format("model.layers.{}.{}", layer, layout.huggingFaceName);
      layouts.push_back(std::move(layout));
    }
  }
  return layouts;
}

Index Architecture::parameterCount() const {
  Index count = 0;
  for (const WeightLayout& layout : weightLayouts(*this)) count += layout.rows * layout.columns;
  return count;
}

}  // namespace cq
