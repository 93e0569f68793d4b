#include "app/gui/state/study_document.h"

#include <limits>

#include "engine/study/study_inputs.h"

namespace cq::gui {
namespace {

/// An edit that exchanges the document's value with one that it keeps, and so is its own inverse.
class Exchange : public QUndoCommand {
 public:
  Exchange(const QString& text, std::function<void()> exchange) : QUndoCommand(text), exchange_(std::move(exchange)) {}
  void undo() override { exchange_(); }
  void redo() override { exchange_(); }

 private:
  std::function<void()> exchange_;
};

ConfigResult unmeasured(const std::string& config) {
  ConfigResult result;
  result.config = result.methods = config;
  for (double* number :
       {&result.perplexity, &result.ratioToFp16, &result.kl, &result.keyError, &result.valueError,
        &result.relativeKeyError, &result.relativeValueError, &result.bytesPerToken, &result.bitsPerValue}) {
    *number = std::numeric_limits<double>::quiet_NaN();
  }
  return result;
}

template <typename Item>
void replaceOrAppend(std::vector<Item>& items, Item item, std::string Item::*key) {
  const auto same = std::find_if(items.begin(), items.end(), [&](const Item& old) { return old.*key == item.*key; });
  if (same == items.end()) {
    items.push_back(std::move(item));
  } else {
    *same = std::move(item);
  }
}

}  // namespace

StudyDocument::StudyDocument() {
  undoStack_.setUndoLimit(100);
}

const ConfigResult* StudyDocument::result(const std::string& config) const {
  for (const ConfigResult& candidate : study().comparison.results) {
    if (candidate.config == config) return &candidate;
  }
  return nullptr;
}

RecallReport StudyDocument::recall() const {
  RecallReport report = study().recall;
  report.results.clear();
  for (const std::string& config : settings().configs) {
    const RecallResult* known = study().recall.find(config);
    report.results.push_back(known != nullptr ? *known : RecallResult{config});
  }
  return report;
}

void StudyDocument::reset(Study study, bool live, const QString& path) {
  undoStack_.clear();
  state_ = {std::move(study), live};
  firstLook_ = {};
  state_.study.selection = selection().within(shape());
  // A file may name a configuration by a codebook's path or in another spelling; its results have the true names.
  if (std::vector<ConfigResult>& results = state_.study.comparison.results; !results.empty()) {
    std::vector<std::string>& configs = state_.study.settings.configs;
    if (results.size() >= configs.size()) {
      configs.clear();
      for (const ConfigResult& stored : results) configs.push_back(stored.config);
    }
  }
  arrangeResults();
  path_ = path;
  modified_ = false;
  ++version_.study;
  emit changed(Change::All);
}

void StudyDocument::changeInputs(Study described) {
  auto other = std::make_shared<State>();
  if (sameInputs(described, study())) {
    *other = state_;
    other->study.settings = std::move(described.settings);
  } else {
    other->study = std::move(described);
  }
  other->live = true;
  undoStack_.push(new Exchange(tr("change of settings"), [this, other] { exchangeState(*other); }));
}

void StudyDocument::discardResults() {
  const Study& old = study();
  auto other = std::make_shared<State>(State{{old.settings, {}, old.model, old.text, old.calibration}, true});
  other->study.recallRequest = old.recallRequest;
  undoStack_.push(new Exchange(tr("computing anew"), [this, other] { exchangeState(*other); }));
}

bool StudyDocument::hasResultsOfOtherFile(const std::string& config, const std::string& hash) const {
  const auto isOther = [&](const auto& result) {
    return result.config == config && !result.provenance.fileHash.empty() && result.provenance.fileHash != hash;
  };
  return std::ranges::any_of(study().comparison.results, isOther) ||
         std::ranges::any_of(study().recall.results, isOther);
}

void StudyDocument::forgetResultsOf(const std::string& config) {
  Study& own = state_.study;
  const auto eraseIn = [&](auto&... lists) {
    (std::erase_if(lists, [&](const auto& result) { return result.config == config; }), ...);
  };
  eraseIn(own.comparison.results, own.recall.results, own.errorMaps, own.bitMaps, own.generations);
  for (TaskReport& report : own.tasks) eraseIn(report.results);
  arrangeResults();
  publishResults(Change::Comparison | Change::Recall | Change::Maps | Change::Tasks | Change::Generations);
}

void StudyDocument::exchangeState(State& other) {
  const Selection kept = selection();
  // Captured activations are large, and come back from the cache.
  if (state_.live) state_.study.exploration.reset();
  std::swap(state_, other);
  firstLook_ = {};
  state_.study.selection = kept.within(shape());
  arrangeResults();
  markModified();
  emit changed(Change::All);
}

void StudyDocument::setConfigs(const std::vector<std::string>& configs, const QString& undoText) {
  if (configs == settings().configs) return;
  undoStack_.push(new Exchange(undoText, [this, other = configs]() mutable {
    std::swap(state_.study.settings.configs, other);
    arrangeResults();
    markModified();
    emit changed(Change::Configs | Change::Comparison | Change::Recall);
  }));
}

/// Gives the comparison one result for each configuration, in their order.
void StudyDocument::arrangeResults() {
  std::vector<ConfigResult>& results = state_.study.comparison.results;
  for (ConfigResult& known : results) state_.shelvedResults[known.config] = std::move(known);
  results.clear();
  for (const std::string& config : settings().configs) {
    auto shelved = state_.shelvedResults.extract(config);
    results.push_back(shelved ? std::move(shelved.mapped()) : unmeasured(config));
  }
}

void StudyDocument::select(Selection selection) {
  selection = selection.within(shape(), selection.layer < state_.study.selection.layer);
  if (selection == state_.study.selection) return;
  state_.study.selection = selection;
  emit changed(Change::Selection);
}

void StudyDocument::selectPair(Slot slot, Index x, Index y) {
  if (!shape().has(slot)) return;
  const Index headDim = shape()[slot].headDim;
  select({slot.layer, slot.kind, selection().stage, x / headDim, x % headDim, y % headDim});
}

void StudyDocument::addExploration(std::shared_ptr<const Exploration> exploration) {
  const auto extent = [](const Exploration& of) {
    return std::tuple(of.coverage().windows, of.coverage().hasGradients, of.coverage().tokens);
  };
  if (!exploration || exploration == study().exploration) return;
  const bool grows = !study().exploration || extent(*exploration) > extent(*study().exploration);
  if (!grows && extent(*exploration) < extent(*study().exploration)) return;
  state_.study.exploration = std::move(exploration);
  if (grows) publishResults(Change::Exploration);
}

void StudyDocument::addComparison(Comparison comparison) {
  Comparison& known = state_.study.comparison;
  const auto keepLonger = [](ConfigResult& old, ConfigResult& fresh) {
    if (fresh.windowNll.size() >= old.windowNll.size()) old = std::move(fresh);
  };
  known.context = comparison.context;
  known.plannedWindows = comparison.plannedWindows;
  if (comparison.calibrationContext > 0) known.calibrationContext = comparison.calibrationContext;
  if (comparison.windowText.size() >= known.windowText.size()) known.windowText = std::move(comparison.windowText);
  keepLonger(known.baseline, comparison.baseline);
  for (ConfigResult& fresh : comparison.results) {
    const auto old = std::find_if(known.results.begin(), known.results.end(),
                                  [&](const ConfigResult& candidate) { return candidate.config == fresh.config; });
    if (old != known.results.end()) keepLonger(*old, fresh);
  }
  publishResults(Change::Comparison);
}

void StudyDocument::addMaps(ErrorMap errors, BitMap bits) {
  replaceOrAppend(state_.study.errorMaps, std::move(errors), &ErrorMap::config);
  replaceOrAppend(state_.study.bitMaps, std::move(bits), &BitMap::config);
  publishResults(Change::Maps);
}

void StudyDocument::addRecall(const RecallRequest& request, RecallReport report) {
  RecallReport& known = state_.study.recall;
  if (request != study().recallRequest) {
    markModified();
  } else if (std::ranges::equal(known.items, report.items, {}, &RecallItem::prompt, &RecallItem::prompt)) {
    if (known.baseline.answers.size() > report.baseline.answers.size()) report.baseline = std::move(known.baseline);
    for (RecallResult& old : known.results) {
      const auto fresh = std::ranges::find(report.results, old.config, &RecallResult::config);
      if (fresh != report.results.end() && fresh->answers.size() >= old.answers.size()) continue;
      replaceOrAppend(report.results, std::move(old), &RecallResult::config);
    }
  }
  state_.study.recallRequest = request;
  known = std::move(report);
  publishResults(Change::Recall);
}

void StudyDocument::setFirstLook(FirstLook look) {
  firstLook_ = std::move(look);
  emit changed(Change::Comparison);
}

void StudyDocument::setTaskReport(TaskReport report) {
  replaceOrAppend(state_.study.tasks, std::move(report), &TaskReport::task);
  markModified();
  emit changed(Change::Tasks);
}

void StudyDocument::setGenerations(const std::string& prompt, std::vector<Generation> generations) {
  state_.study.prompt = prompt;
  state_.study.generations = std::move(generations);
  markModified();
  emit changed(Change::Generations);
}

void StudyDocument::publishResults(unsigned parts) {
  if (modified_ || !path_.isEmpty()) markModified();
  emit changed(parts);
}

void StudyDocument::setLive() {
  if (!std::exchange(state_.live, true)) emit changed(Change::File);
}

void StudyDocument::markModified() {
  ++version_.edit;
  if (!std::exchange(modified_, true)) emit changed(Change::File);
}

void StudyDocument::markSaved(const QString& path, Version saved) {
  if (saved.study != version_.study) return;
  path_ = path;
  modified_ = saved.edit != version_.edit;
  emit changed(Change::File);
}

}  // namespace cq::gui
