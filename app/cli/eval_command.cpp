#include <CLI/CLI.hpp>
#include <nlohmann/json.hpp>

#include "app/cli/command.h"
#include "app/cli/comparison_report.h"
#include "app/cli/result_json.h"
#include "app/cli/saved_study.h"
#include "engine/io/atomic_file.h"
#include "engine/pipeline/session.h"
#include "engine/quant/config.h"
#include "engine/study/provenance.h"
#include "engine/study/study_file.h"

namespace cq::cli {
namespace {

struct EvalFlags {
  std::string studyFile;
  bool estimateOnly = false;
  bool withRecall = false;
  bool recomputes = false;
  bool looksFirst = false;
  std::string against = "fp16";
};

/// Adds up the time from each report to the next under the stage that was running.
class StageClock {
 public:
  Job watching(Job job) {
    job.onProgress = [this, report = job.onProgress](const Progress& progress) {
      seconds_[stage_] = seconds_.value(stage_, 0.0) + std::exchange(sinceReport_, {}).seconds();
      stage_ = progress.done < progress.total ? progress.stage : "Other";
      report(progress);
    };
    return job;
  }

  const nlohmann::ordered_json& seconds() const { return seconds_; }

 private:
  std::string stage_ = "Other";
  Stopwatch sinceReport_;
  nlohmann::ordered_json seconds_ = nlohmann::ordered_json::object();
};

/// With all that the app shows, so that the file needs no model.
void saveWithViews(const Invocation& invocation, Session& session, const Study& run, const std::string& file,
                   const Job& job) {
  Study study = studyToExtend(invocation, session, job);
  study.comparison = run.comparison;
  if (!run.recall.empty()) std::tie(study.recallRequest, study.recall) = std::tie(run.recallRequest, run.recall);
  study.errorMaps.clear();
  study.bitMaps.clear();
  if (study.calibration.hash.empty()) {
    job.warn("The calibration text cannot be used, so the study is saved without heatmaps and error maps.");
  } else {
    study.exploration = session.explore(true, job);
    for (const ConfigResult& result : study.comparison.results) {
      if (result.methods == "fp16") continue;
      study.errorMaps.push_back(session.errorMap(result.config, job));
      study.bitMaps.push_back(session.bitMap(result.config, job));
    }
  }
  if (const std::string mixed = outdatedResultsWarning(study); !mixed.empty()) job.warn(mixed);
  saveStudy(study, file, job);
}

FlagUse flagsOfEval(const Invocation& invocation, const EvalFlags& flags, bool isStored) {
  const StudySettings& settings = invocation.settings;
  FlagUse use;
  isStored ? use.showsStoredResults() : use.runsModel().evaluates().appliesConfigs(settings);
  if (std::ranges::any_of(settings.configs, dependsOnSeed) && !flags.estimateOnly) use.uses({"--seeds"});
  if (settings.protocol == Protocol::Paper || flags.withRecall) use.uses({"--seed"});
  if (!flags.studyFile.empty() && !flags.estimateOnly) use.calibrates(settings).uses({"--seed"});
  if (isStored) use.ignores({"--first-look"}, "--study holds the results");
  if (invocation.json) use.ignores({"--against"}, "the JSON holds every pair");
  if (!invocation.study) use.ignores({"--recompute"}, "there is no --study whose results it could replace");
  if (flags.estimateOnly) {
    use.ignores({"--save", "--recall", "--against", "--recompute", "--seeds", "--first-look"},
                "--estimate only estimates one comparison");
  }
  return use;
}

std::vector<ComingWork> workOfEval(const Study& study, const EvalFlags& flags) {
  using enum ComingWork::Call;
  std::vector<ComingWork> work;
  if (flags.looksFirst) work.push_back({FirstLook, study.settings.configs});
  work.push_back({Compare, study.settings.configs});
  if (flags.withRecall) work.push_back({Recall, study.settings.configs, study.recallRequest});
  if (!flags.studyFile.empty()) work.push_back({Explore});
  return work;
}

void tellFirstLook(const Invocation& invocation, const FirstLook& look) {
  if (!look.results.empty()) return invocation.tell(firstLookText(look));
  invocation.job.warn("--first-look has no effect: no built-in method has a long calibration ahead.");
}

void runEval(const Invocation& invocation, const EvalFlags& flags) {
  const std::vector<std::string>& configs = invocation.settings.configs;
  const Study* stored = invocation.unchangedStudy();
  const bool isStored = stored != nullptr && stored->comparison.complete() && !flags.estimateOnly &&
                        !flags.recomputes &&
                        (!flags.withRecall || stored->recall.covers(configsOf(stored->comparison.results)));
  if (!flags.studyFile.empty()) checkWritable(flags.studyFile, FileKind::Study);
  if (invocation.wasGiven("--against")) placeOfReference(flags.against, configs);
  invocation.declare(flagsOfEval(invocation, flags, isStored));
  if (isStored) {
    invocation.repeatWarningsOf(*stored);
    if (!flags.studyFile.empty()) saveStudy(*stored, flags.studyFile, invocation.job);
    return invocation.print(comparisonJson(*stored), comparisonText(*stored, flags.against));
  }

  StageClock clock;
  const Job job = clock.watching(invocation.job);
  Session session(invocation.settings, invocation.runtime, job);
  if (flags.estimateOnly) {
    const Estimate estimate = session.estimateComparison(configs, job);
    return invocation.print({{"estimate", estimateJson(estimate)}}, estimateText(estimate) + estimate.refusal);
  }
  warnOfOtherModel(invocation, session);
  Study study = session.describeFor(configs, true, job);
  if (!session.isCached(configs, job)) {
    invocation.tell(fmt::format("Running on {}. {}\n{}\n", session.device().name(), session.device().fallbackReason,
                                estimateText(session.estimateComparison(configs, job))));
  }
  if (flags.withRecall && invocation.study) study.recallRequest = invocation.study->recallRequest;
  session.expect(workOfEval(study, flags), job);
  if (flags.looksFirst) tellFirstLook(invocation, session.firstLook(configs, job));
  study.comparison = session.compare(configs, job);
  if (flags.withRecall) study.recall = session.recall(study.recallRequest, configsOf(study.comparison.results), job);
  nlohmann::ordered_json object = comparisonJson(study);
  object["seconds"] = clock.seconds();
  if (!flags.studyFile.empty()) saveWithViews(invocation, session, study, flags.studyFile, job);
  invocation.print(object, comparisonText(study, flags.against));
}

}  // namespace

Action defineEval(CLI::App& command) {
  const auto flags = std::make_shared<EvalFlags>();
  command.add_option("--save", flags->studyFile, "Write a study file, which opens without the model")
      ->type_name("STUDY");
  command.add_flag("--estimate", flags->estimateOnly, "Only estimate a cold run's memory, disk and time");
  command.add_flag("--recall", flags->withRecall, "Also test recall, on the small grid of `cq recall`");
  command.add_flag("--first-look", flags->looksFirst, "First print provisional perplexities, from a short calibration");
  command.add_option("--against", flags->against, "The configuration that ratios are to [fp16]")->type_name("CONFIG");
  command.add_flag("--recompute", flags->recomputes, "Compute anew what --study holds");
  return [flags](const Invocation& invocation) { runEval(invocation, *flags); };
}

}  // namespace cq::cli
