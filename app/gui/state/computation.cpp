#include "app/gui/state/computation.h"

#include "app/gui/state/text.h"
#include "engine/pipeline/session.h"
#include "engine/quant/config.h"
#include "engine/study/study_inputs.h"

namespace cq::gui {
namespace {

enum Urgency { Recalling, Comparing, Exploring, LookingFirst, Glimpsing, Requested, OpeningInputs };

constexpr double secondsThatNeedConfirming = 15 * 60;

/// A study's settings and the hashes of its inputs, without its results.
Study inputsOf(const Study& study) {
  return {study.settings, {}, study.model, study.text, study.calibration};
}

void requireSameInputs(const Study& found, const Study& wanted) {
  if (found.model.hash != wanted.model.hash) {
    throw NeedsModel("{} is not the model that this study was computed with; locate the original {}.", found.model.name,
                     wanted.model.name);
  }
  if (!sameInputs(found, wanted)) {
    throw NeedsModel("The texts are not those that this study was computed on; choose the original {} and {}.",
                     wanted.text.name, wanted.calibration.name);
  }
}

/// The true names, once each. One that this model cannot use is left out with a warning, and stops no other.
std::vector<std::string> usableConfigs(Session& session, const std::vector<std::string>& configs,
                                       std::vector<std::string>& warnings, const Job& job) {
  std::vector<std::string> names;
  for (const std::string& config : configs) {
    try {
      const std::string name = session.canonicalName(config, job);
      if (std::count(names.begin(), names.end(), name) == 0) names.push_back(name);
    } catch (const InputError& error) {
      warnings.push_back(fmt::format("Left out {}. {}", config, error.what()));
    }
  }
  return names;
}

/// The groups that advance together.
std::vector<std::vector<std::string>> quickOnesFirst(const std::vector<std::string>& configs) {
  std::vector<std::vector<std::string>> groups(2);
  for (const std::string& name : configs) {
    const std::optional<Config> config = tryParseConfig(name);
    groups[config && config->isSlowToLearn() ? 1 : 0].push_back(name);
  }
  std::erase(groups, std::vector<std::string>());
  // fp16 runs anyway. With it, a file's failure is that of one configuration, not of the whole job.
  if (std::ranges::all_of(groups.front(), namesPythonFile)) groups.front().emplace_back("fp16");
  return groups;
}

}  // namespace

/// The one Session, which keeps its model loaded from job to job.
class Computation::SessionKeeper {
 public:
  Session& with(const StudySettings& settings, const RuntimeOptions& runtime, const Job& job) {
    if (!session_ || runtime != runtime_) {
      session_.reset();
      session_ = std::make_unique<Session>(settings, runtime, job);
      runtime_ = runtime;
    } else if (settings != session_->settings()) {
      session_->setSettings(settings, job);
    }
    return *session_;
  }

  /// Makes sure that the files still hold what the study's results came from, so that no numbers are mixed.
  Session& matching(const Study& wanted, bool live, const RuntimeOptions& runtime, const Job& job) {
    try {
      Session& session = with(wanted.settings, runtime, job);
      requireSameInputs(session.describe(job), wanted);
      return session;
    } catch (const NeedsModel&) {
      throw;
    } catch (const InputError& error) {
      if (live) throw;
      throw NeedsModel("Computing more needs this study's model and texts. {}", error.what());
    }
  }

  /// The next job reads all files anew.
  void forget() { session_.reset(); }

 private:
  std::unique_ptr<Session> session_;
  RuntimeOptions runtime_;
};

Computation::Computation(StudyDocument& document, RuntimeOptions runtime)
    : document_(document), runtime_(std::move(runtime)), keeper_(std::make_unique<SessionKeeper>()) {
  connect(&document, &StudyDocument::changed, this, &Computation::follow);
}

Computation::~Computation() = default;

void Computation::follow(unsigned parts) {
  if ((parts & Change::Inputs) != 0) {
    lane_.cancelAll();
    recallRefusal_.clear();
    if (document_.live()) resume();
  } else if ((parts & Change::Configs) != 0 && document_.live()) {
    if (lane_.holds(this, "first look")) lookFirst();
    compare();
    recall();
  }
}

void Computation::open(const StudySettings& settings, Opening opening, bool confirmed) {
  JobRequest request{this, "open", tr("Opening the model"), OpeningInputs};
  request.work = [=, this, runtime = runtime_, current = inputsOf(document_.study())](const JobContext& context) {
    // Warnings wait for the new study, whose arrival clears those of the old one.
    std::vector<std::string> warnings;
    Job job = context.job;
    job.onWarning = [&](const std::string& sentence) { warnings.push_back(sentence); };

    if (opening == Opening::NewStudy) keeper_->forget();
    StudySettings usable = settings;
    usable.configs.clear();
    usable.configs = usableConfigs(keeper_->with(usable, runtime, job), settings.configs, warnings, job);
    Session& session = keeper_->with(usable, runtime, job);
    Study described = session.describe(job);
    described.settings = usable;
    if (opening == Opening::Relocate) requireSameInputs(described, current);
    const Estimate estimate = session.estimate(job);
    if (!estimate.refusal.empty()) throw InputError("{}", estimate.refusal);
    if (!confirmed && !settings.model.empty() && estimate.total.seconds > secondsThatNeedConfirming &&
        !session.isCached(usable.configs, job)) {
      context.deliver([=, this] { emit confirmationNeeded(settings, opening); });
      return;
    }
    reportDevice(session, context);
    context.deliver([=, this] {
      adopt(described, opening);
      for (const std::string& sentence : warnings) emit lane_.warned(toQt(sentence));
    });
  };
  request.onFailure = [=, this](const Failure& failure) { emit refused(settings, opening, failure.message); };
  lane_.submit(std::move(request));
}

void Computation::adopt(Study described, Opening opening) {
  if (opening == Opening::NewStudy || document_.empty()) {
    document_.reset(std::move(described), true);
  } else {
    document_.changeInputs(std::move(described));
  }
}

void Computation::reportDevice(const Session& session, const JobContext& context) {
  context.deliver([this, name = toQt(session.device().name()), reason = toQt(session.device().fallbackReason)] {
    deviceName_ = name;
    fallbackReason_ = reason;
  });
}

std::vector<ComingWork> Computation::workFrom(int urgency) const {
  using enum ComingWork::Call;
  if (urgency > LookingFirst) return {};
  std::vector<ComingWork> work;
  const std::vector<std::string> configs = unfinishedConfigs();
  if (urgency >= LookingFirst) work.push_back({FirstLookWithExploration, configs});
  if (urgency >= Exploring) work.push_back({Explore});
  if (urgency >= Comparing && !configs.empty()) {
    for (const std::vector<std::string>& group : quickOnesFirst(configs)) work.push_back({Compare, group});
  }
  if (lacksRecall()) work.push_back({Recall, document_.settings().configs, document_.study().recallRequest});
  return work;
}

void Computation::submit(JobRequest request, SessionWork work) {
  if (document_.empty()) return;
  request.work = [this, work = std::move(work), wanted = inputsOf(document_.study()), live = document_.live(),
                  runtime = runtime_, coming = workFrom(request.urgency)](const JobContext& context) {
    Session& session = keeper_->matching(wanted, live, runtime, context.job);
    session.expect(coming, context.job);
    reportDevice(session, context);
    context.deliver([this] { document_.setLive(); });
    work(session, context);
  };
  request.onFailure = [this, handle = std::move(request.onFailure)](const Failure& failure) {
    if (handle) handle(failure);
    if (!handle || failure.needsModel) emit failed(failure);
  };
  lane_.submit(std::move(request));
}

void Computation::run(QObject* owner, const QString& label, SessionWork work,
                      std::function<void(const Failure&)> onFailure) {
  submit({.owner = owner, .label = label, .urgency = Requested, .onFailure = std::move(onFailure)}, std::move(work));
}

void Computation::resume() {
  if (!document_.study().exploration) glimpse();
  if (!lane_.holds(this, "compare")) lookFirst();
  if (!lane_.holds(this, "explore")) explore();
  if (!lane_.holds(this, "compare")) compare();
  if (!lane_.holds(this, "recall")) recall();
  emit resumed();
}

JobRequest Computation::headStart(const QString& name, int urgency) {
  JobRequest job{this, name, tr("Loading the model"), urgency};
  job.onFailure = [](const Failure& /*failure*/) {};  // the real work meets the same fault, and reports it
  return job;
}

void Computation::glimpse() {
  submit(headStart("glimpse", Glimpsing), [this](Session& session, const JobContext& context) {
    context.deliver([this, exploration = session.glimpse(context.job)] { document_.addExploration(exploration); });
  });
}

void Computation::lookFirst() {
  const std::vector<std::string> configs = unfinishedConfigs();
  if (configs.empty()) return lane_.cancel(this, "first look");
  submit(headStart("first look", LookingFirst), [this, configs](Session& session, const JobContext& context) {
    session.firstLook(
        configs, context.job,
        [&](const FirstLook& look) { context.deliver([this, look] { document_.setFirstLook(look); }); },
        [&](const std::shared_ptr<const Exploration>& exploration) {
          context.deliver([this, exploration] { document_.addExploration(exploration); });
        });
  });
}

void Computation::explore() {
  submit({this, "explore", tr("Loading the model"), Exploring}, [this](Session& session, const JobContext& context) {
    const auto publish = [&](const std::shared_ptr<const Exploration>& exploration) {
      context.deliver([this, exploration] { document_.addExploration(exploration); });
    };
    publish(session.explore(true, context.job, publish));
    context.deliver([this] { emit explorationFinished(); });
  });
}

void Computation::compare() {
  const std::vector<std::string> configs = unfinishedConfigs();
  if (configs.empty()) {
    lane_.cancel(this, "compare");
    return;
  }
  submit({this, "compare", tr("Comparing"), Comparing}, [this, configs](Session& session, const JobContext& context) {
    const auto publish = [&](const Comparison& comparison) {
      context.deliver(
          [this, copy = std::make_shared<Comparison>(comparison)] { document_.addComparison(std::move(*copy)); });
    };
    for (const std::vector<std::string>& group : quickOnesFirst(configs)) {
      publish(session.compare(group, context.job, publish));
    }
  });
}

void Computation::recall() {
  if (!lacksRecall()) {
    lane_.cancel(this, "recall");
    return;
  }
  JobRequest job{this, "recall", tr("Testing recall"), Recalling};
  // The page says why it is empty. A notice would blame the user for a test that they did not ask for.
  job.onFailure = [this](const Failure& failure) { recallRefusal_ = failure.message; };
  submit(std::move(job), [this, request = document_.study().recallRequest, configs = document_.settings().configs](
                             Session& session, const JobContext& context) {
    const auto publish = [&](const RecallReport& report) {
      context.deliver([this, request, report] {
        if (request == document_.study().recallRequest) document_.addRecall(request, report);
      });
    };
    publish(session.recall(request, configs, context.job, publish));
  });
}

Computation::SessionWork Computation::recallWork(const RecallRequest& request) {
  lane_.cancel(this, "recall");
  return [this, request, configs = document_.settings().configs](Session& session, const JobContext& context) {
    const auto publish = [&](const RecallReport& report) {
      context.deliver([this, request, report] {
        recallRefusal_.clear();
        document_.addRecall(request, report);
      });
    };
    publish(session.recall(request, configs, context.job, publish));
  };
}

bool Computation::lacksRecall() const {
  const RecallReport& known = document_.study().recall;
  const auto isUnfinished = [&](const std::string& config) {
    const RecallResult* result = known.find(config);
    return result == nullptr || result->answers.size() < known.items.size();
  };
  return recallRefusal_.isEmpty() && std::ranges::any_of(document_.settings().configs, isUnfinished);
}

void Computation::stop() {
  lane_.cancelAll();
}

std::vector<std::string> Computation::unfinishedConfigs() const {
  const Comparison& comparison = document_.study().comparison;
  std::vector<std::string> configs;
  for (const ConfigResult& result : comparison.results) {
    const bool lacksSeeds = document_.settings().seeds > std::max<Index>(1, std::ssize(result.seedPerplexities)) &&
                            dependsOnSeed(result.config);
    if (lacksSeeds || std::ssize(result.windowNll) < std::max<Index>(1, comparison.plannedWindows))
      configs.push_back(result.config);
  }
  return configs;
}

bool Computation::incomplete() const {
  if (document_.empty()) return false;
  const auto& exploration = document_.study().exploration;
  if (!exploration) return true;
  const Coverage coverage = exploration->coverage();
  return coverage.windows < coverage.plannedWindows || (document_.live() && !coverage.hasGradients) ||
         !unfinishedConfigs().empty() || (lacksRecall() && (document_.live() || !document_.study().recall.empty()));
}

void Computation::setRuntime(const RuntimeOptions& runtime) {
  if (runtime == runtime_) return;
  runtime_ = runtime;
  if (!document_.live()) return;
  stop();
  resume();
}

}  // namespace cq::gui
