#pragma once

#include <QObject>
#include <QUndoStack>
#include <map>

#include "engine/study/study.h"

namespace cq::gui {

/// The parts of a document, as bits.
struct Change {
  enum : unsigned {
    Inputs = 1U << 0U,  ///< another model, text or size, which comes with every other bit
    Configs = 1U << 1U,
    Selection = 1U << 2U,
    Exploration = 1U << 3U,
    Comparison = 1U << 4U,
    Maps = 1U << 5U,
    Tasks = 1U << 6U,
    Generations = 1U << 7U,
    File = 1U << 8U,  ///< its path, whether it is saved, or whether it is live
    Recall = 1U << 9U,
    All = ~0U,
  };
};

/// The open study: its settings with undo, the selection that all views share, and the results so far.
class StudyDocument : public QObject {
  Q_OBJECT

 public:
  struct Version {
    Index study = 0;  ///< counts the studies opened
    Index edit = 0;
  };

  StudyDocument();

  const Study& study() const { return state_.study; }
  const StudySettings& settings() const { return study().settings; }
  const Selection& selection() const { return study().selection; }
  CacheShape shape() const { return study().model.architecture.cacheShape(); }
  bool empty() const { return study().model.architecture.layers == 0; }
  /// Null if the configuration is not part of the study.
  const ConfigResult* result(const std::string& config) const;
  /// The study's recall with one result for each of its configurations, in their order.
  RecallReport recall() const;
  /// For configurations that have no result yet. It is not part of the study, so it is never saved or drawn.
  const FirstLook& firstLook() const { return firstLook_; }

  /// Whether the model may be used unasked. A study from a file is not live until the user wants more of it.
  bool live() const { return state_.live; }
  const QString& path() const { return path_; }
  /// Whether closing would lose something that the user did. A fresh study's results are all in the cache.
  bool modified() const { return modified_; }
  /// Names the present contents, for a save that ends later.
  Version version() const { return version_; }
  QUndoStack& undoStack() { return undoStack_; }

  /// Starts afresh, with nothing to undo.
  void reset(Study study, bool live, const QString& path = {});
  /// Takes the settings of `described` as one undoable step. The results stay if the inputs are the same.
  void changeInputs(Study described);
  void setConfigs(const std::vector<std::string>& configs, const QString& undoText);
  /// As one undoable step, after which the study is computed anew.
  void discardResults();
  /// Whether some results of a configuration came from other contents of its file than those with this hash.
  bool hasResultsOfOtherFile(const std::string& config, const std::string& hash) const;
  void forgetResultsOf(const std::string& config);
  /// Brings it within the model's shape.
  void select(Selection selection);
  /// `x` and `y` are numbered across all heads, and lie in one of them.
  void selectPair(Slot slot, Index x, Index y);

  // Results never replace more complete ones.
  void addExploration(std::shared_ptr<const Exploration> exploration);
  void addComparison(Comparison comparison);
  void addMaps(ErrorMap errors, BitMap bits);
  /// Replaces the answers to another request.
  void addRecall(const RecallRequest& request, RecallReport report);
  // These replace the last run.
  void setFirstLook(FirstLook look);
  void setTaskReport(TaskReport report);
  void setGenerations(const std::string& prompt, std::vector<Generation> generations);

  void setLive();
  void markModified();
  void markSaved(const QString& path, Version saved);

 signals:
  /// `parts` holds bits of Change.
  void changed(unsigned parts);

 private:
  struct State {
    Study study;
    bool live = false;
    /// Of removed configurations, so that undo needs no model.
    std::map<std::string, ConfigResult> shelvedResults;
  };

  void exchangeState(State& other);
  void arrangeResults();
  void publishResults(unsigned parts);

  State state_;
  FirstLook firstLook_;
  QString path_;
  bool modified_ = false;
  Version version_;
  QUndoStack undoStack_;
};

}  // namespace cq::gui
