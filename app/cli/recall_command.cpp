#include <CLI/CLI.hpp>
#include <nlohmann/json.hpp>

#include "app/cli/recall_flags.h"
#include "app/cli/recall_report.h"
#include "app/cli/result_json.h"
#include "app/cli/saved_study.h"
#include "engine/core/sentences.h"
#include "engine/eval/verdict.h"
#include "engine/io/atomic_file.h"
#include "engine/study/provenance.h"
#include "engine/study/study_file.h"

namespace cq::cli {
namespace {

struct RecallCommandFlags {
  RecallFlags recall;
  std::string against = "fp16";
  std::string studyFile;
  bool showsPrompts = false;
  bool recomputes = false;
};

/// The configurations of the study's other results stay in it.
void saveWithRecall(const Invocation& invocation, Session& session, const Study& run, const std::string& file) {
  Study study = studyToExtend(invocation, session, invocation.job);
  RecallReport earlier = std::exchange(study.recall, run.recall);
  if (std::ranges::equal(earlier.items, run.recall.items, {}, &RecallItem::prompt, &RecallItem::prompt) &&
      study.recallRequest == run.recallRequest) {
    for (RecallResult& result : earlier.results) {
      if (std::ranges::count(run.recall.results, result.config, &RecallResult::config) == 0)
        study.recall.results.push_back(std::move(result));
    }
  } else if (!earlier.empty()) {
    invocation.job.warn("A study holds one test of recall, so this one takes the place of the earlier one.");
  }
  study.recallRequest = run.recallRequest;
  study.settings.configs = configsOf(study.comparison.results);
  for (const RecallResult& result : study.recall.results) addSentence(study.settings.configs, result.config);
  if (const std::string mixed = outdatedResultsWarning(study); !mixed.empty()) invocation.job.warn(mixed);
  saveStudy(study, file, invocation.job);
}

void runRecallCommand(const Invocation& invocation, const RecallCommandFlags& flags) {
  const RecallRequest request = flags.recall.request(invocation);
  const InputGuard guard({{request.items, "the file of items"}});
  if (!flags.studyFile.empty()) checkWritable(flags.studyFile, FileKind::Study);
  placeOfReference(flags.against, invocation.settings.configs);
  const Study* stored = invocation.unchangedStudy();
  const bool isStored = stored != nullptr && stored->recallRequest == request &&
                        stored->recall.covers(canonicalNames(invocation.settings.configs)) && !flags.recomputes;

  FlagUse use;
  isStored ? use.showsStoredResults() : use.runsModel().appliesConfigs(invocation.settings);
  RecallFlags::describeUse(request, use);
  if (!flags.studyFile.empty()) use.evaluates().calibrates(invocation.settings).uses({"--seed"});
  if (invocation.json) use.ignores({"--against"}, "the JSON holds every pair");
  if (!invocation.study) use.ignores({"--recompute"}, "there is no --study whose results it could replace");
  invocation.declare(use);

  Study study = isStored ? *stored : Study{.settings = invocation.settings, .recallRequest = request};
  if (isStored) {
    invocation.repeatWarningsOf(study);
    if (!flags.studyFile.empty()) saveStudy(study, flags.studyFile, invocation.job);
  } else {
    Session session(invocation.settings, invocation.runtime, invocation.job);
    warnOfOtherModel(invocation, session);
    if (!flags.studyFile.empty()) session.describe({invocation.job.stop});  // a bad text is refused before the work
    study.model = session.model();
    session.expect({{ComingWork::Call::Recall, invocation.settings.configs, request}}, invocation.job);
    study.recall = session.recall(request, invocation.settings.configs, invocation.job);
    if (!flags.studyFile.empty()) saveWithRecall(invocation, session, study, flags.studyFile);
  }
  if (const std::string failed = failedCellsRemark(study.recall); invocation.json && !failed.empty())
    invocation.job.warn(failed);
  invocation.print(recallJson(study, flags.showsPrompts), recallText(study, flags.against, flags.showsPrompts));
}

}  // namespace

Action defineRecall(CLI::App& command) {
  const auto flags = std::make_shared<RecallCommandFlags>();
  command.add_option("--against", flags->against, "The configuration that differences are from [fp16]")
      ->type_name("CONFIG");
  command.add_flag("--show", flags->showsPrompts, "Also print every prompt, and what each configuration wrote");
  command.add_option("--save", flags->studyFile, "Write a study file, with what --study held")->type_name("STUDY");
  command.add_flag("--recompute", flags->recomputes, "Compute anew what --study holds");
  flags->recall.declareOn(command);
  return [flags](const Invocation& invocation) { runRecallCommand(invocation, *flags); };
}

}  // namespace cq::cli
