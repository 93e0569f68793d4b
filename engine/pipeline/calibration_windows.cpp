#include "engine/pipeline/calibration_windows.h"

#include "engine/pipeline/repeats.h"

namespace cq {

CalibrationChoice chooseCalibration(const Method& method, const StudySettings& settings, Index seedOffset) {
  CalibrationChoice choice{method.calibratesOnOwnWriting() && settings.calibration.empty(),
                           method.calibratesWithRepeats()};
  if (choice.ownWriting || choice.repeats) choice.seed = settings.seed + seedOffset;
  return choice;
}

Index ownWritingWindows(const StudySettings& settings) {
  return settings.calibrationWindows == allWindows ? StudySettings().calibrationWindows : settings.calibrationWindows;
}

Index CalibrationWindows::countOf(const CalibrationChoice& choice, const Job& job) {
  const Index all = choice.ownWriting ? ownWritingWindows(texts_.settings()) : texts_.calibration(job).windows.count();
  return choice.firstWindows > 0 ? std::min(choice.firstWindows, all) : all;
}

const OwnWriting& CalibrationWindows::writingOf(const CalibrationChoice& choice) {
  const Index tokens = texts_.settings().tokensPerCalibrationWindow();
  texts_.checkContext(tokens);
  const Index windows = countOf(choice, {});
  return writings_.try_emplace({choice.seed, windows}, model_, windows, tokens, choice.seed).first->second;
}

std::string CalibrationWindows::writingKey(const CalibrationChoice& choice) {
  return steps_.keyOf("own writing").add(writingOf(choice).hash()).digest();
}

std::string CalibrationWindows::missingWriting(const CalibrationChoice& choice) {
  return choice.ownWriting && !steps_.contains(writingKey(choice)) ? writingKey(choice) : "";
}

std::string CalibrationWindows::hashOf(const CalibrationChoice& choice, const Job& job) {
  std::string hash = choice.ownWriting ? writingOf(choice).hash() : texts_.calibration(job).info.hash;
  if (choice.firstWindows > 0) hash = Hasher().add(hash).add("first windows").add(choice.firstWindows).digest();
  if (!choice.repeats) return hash;
  return Hasher().add(hash).add("repeats").add(static_cast<Index>(choice.seed)).digest();
}

std::vector<TokenSequence> CalibrationWindows::written(const CalibrationChoice& choice, const Job& job) {
  const std::string key = writingKey(choice);
  StepPointer step = steps_.find(key, job);
  if (!step) step = steps_.store(key, {{"tokens", Array::of(writingOf(choice).write(job))}}, {}, job);
  const TokenSequence tokens = step->array("tokens").integers();
  const Index length = texts_.settings().tokensPerCalibrationWindow();
  std::vector<TokenSequence> windows;
  for (auto first = tokens.begin(); first != tokens.end(); first += length) windows.emplace_back(first, first + length);
  return windows;
}

std::vector<CalibrationWindow> CalibrationWindows::of(const CalibrationChoice& choice, const Job& job) {
  std::vector<CalibrationWindow> windows;
  std::vector<TokenSequence> plain = choice.ownWriting ? written(choice, job) : texts_.calibration(job).windows.tokens;
  plain.resize(countOf(choice, job));
  for (TokenSequence& tokens : plain) {
    const Index number = std::ssize(windows);
    CalibrationWindow& window = windows.emplace_back(CalibrationWindow{std::move(tokens)});
    if (!choice.repeats) continue;
    window.copied =
        addRepeats(window.tokens, number, choice.seed, model_.tokenizer(), model_.architecture().vocabularySize);
  }
  return windows;
}

}  // namespace cq
