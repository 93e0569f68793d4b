#include "engine/io/task_file.h"

#include "engine/core/units.h"
#include "engine/io/byte_text.h"
#include "engine/io/file_signature.h"
#include "engine/io/json.h"
#include "engine/io/limits.h"
#include "engine/io/text_file.h"
#include "engine/io/unicode.h"

namespace cq {
namespace {

TaskItem::Choice choiceOf(std::string_view context, std::string_view text) {
  const std::string_view kept = withoutTrailingSpace(context);
  return {std::string(kept), fmt::format("{} {}", context.substr(kept.size()), text),
          std::max<Index>(characterCount(text), 1)};
}

std::string questionContext(const JsonField& question) {
  return fmt::format("Question: {}\nAnswer:", question.text());
}

/// Exports give a label as a number or as text.
std::string labelOf(const JsonField& label) {
  return label.isText() || !label.present() ? label.text() : std::to_string(label.integer());
}

Index answerAmong(const std::vector<std::string>& labels, const JsonField& answer, const JsonDocument& record) {
  const std::string label = labelOf(answer);
  if (label.empty() || label == "-1")
    throw InputError("{} has no answer, as in a test set with hidden labels; use the validation set.", record.name());
  const auto found = std::find(labels.begin(), labels.end(), label);
  if (found == labels.end()) throw answer.mismatch("the label of one of its choices");
  return found - labels.begin();
}

/// The answer is -1 where it lies in the labels file.
TaskItem piqaItem(const JsonDocument& record) {
  const std::string context = questionContext(record["goal"]);
  TaskItem item{{choiceOf(context, record["sol1"].text()), choiceOf(context, record["sol2"].text())}, -1};
  if (record["label"].present()) item.answer = answerAmong({"0", "1"}, record["label"], record);
  return item;
}

TaskItem arcItem(const JsonDocument& record) {
  const JsonField question = record["question"];
  std::vector<JsonField> texts;
  std::vector<std::string> labels;
  const std::string context = questionContext(question.isObject() ? question["stem"] : question);
  const JsonField choices = question.isObject() ? question["choices"] : record["choices"];
  if (choices.isObject()) {  // the hub's export has a list for each field
    texts = choices["text"].items();
    for (const JsonField& label : choices["label"].items()) labels.push_back(labelOf(label));
  } else {
    for (const JsonField& choice : choices.items()) {
      texts.push_back(choice["text"]);
      labels.push_back(labelOf(choice["label"]));
    }
  }
  if (texts.size() < 2 || std::ssize(texts) > limits::choices || texts.size() != labels.size())
    throw choices.mismatch(fmt::format("2 to {} texts, each with a label", limits::choices));
  TaskItem item{{}, answerAmong(labels, record["answerKey"], record)};
  for (const JsonField& text : texts) item.choices.push_back(choiceOf(context, text.text()));
  return item;
}

TaskItem winograndeItem(const JsonDocument& record) {
  const std::string sentence = record["sentence"].text();
  const std::size_t blank = sentence.find('_');
  if (blank == std::string::npos) throw record["sentence"].mismatch("a sentence with a blank written _");
  TaskItem item;
  for (const char* option : {"option1", "option2"}) {
    item.choices.push_back(choiceOf(sentence.substr(0, blank) + record[option].text(),
                                    withoutOuterSpace(std::string_view(sentence).substr(blank + 1))));
  }
  item.answer = answerAmong({"1", "2"}, record["answer"], record);
  return item;
}

void applyPiqaLabels(std::string_view labels, std::string_view name, std::vector<TaskItem>& items) {
  std::vector<Index> answers;
  for (Index line = 1; !labels.empty(); ++line) {
    const std::size_t end = std::min(labels.find('\n'), labels.size() - 1) + 1;
    const std::string_view label = withoutOuterSpace(labels.substr(0, end));
    labels.remove_prefix(end);
    if (label.empty()) continue;
    if (label != "0" && label != "1")
      throw InputError("Line {} of the labels of {} is not 0 or 1; download the labels again.", line, name);
    answers.push_back(label == "1" ? 1 : 0);
  }
  if (answers.size() != items.size()) {
    throw InputError("{} has {} items, but its labels file has {} labels; take both from the same release, whole.",
                     name, formatCount(std::ssize(items)), formatCount(std::ssize(answers)));
  }
  for (std::size_t i = 0; i < items.size(); ++i) items[i].answer = answers[i];
}

/// `valid-labels.lst` beside `valid.jsonl`, in any case and gzipped or not.
std::filesystem::path piqaLabelsPath(const std::filesystem::path& path) {
  std::error_code error;
  const auto labelsName = [](const std::filesystem::path& file) {
    return (asciiLowercase(file.extension().string()) == ".gz" ? file.stem() : file).stem().string() + "-labels.lst";
  };
  for (const std::filesystem::path& file :
       {std::filesystem::absolute(path, error), std::filesystem::canonical(path, error)}) {
    const std::string wanted = asciiLowercase(labelsName(file));
    for (std::filesystem::directory_iterator entry(file.parent_path(), error), end; !error && entry != end;
         entry.increment(error)) {
      const std::string name = asciiLowercase(entry->path().filename().string());
      if (name == wanted || name == wanted + ".gz") return entry->path();
    }
  }
  throw InputError("{} has items with no \"label\" field; put their labels beside it as {}.", path.string(),
                   labelsName(path));
}

}  // namespace

std::string_view taskName(Task task) {
  return task == Task::Piqa ? "piqa" : (task == Task::Arc ? "arc" : "winogrande");
}

Task parseTask(std::string_view name) {
  const std::string spelling = asciiLowercase(withoutOuterSpace(name));
  for (const Task task : {Task::Piqa, Task::Arc, Task::Winogrande}) {
    if (spelling == taskName(task)) return task;
  }
  if (spelling == "arc-challenge" || spelling == "arc_challenge") return Task::Arc;
  throw InputError("There is no task \"{}\"; choose piqa, arc or winogrande.", printable(name));
}

std::vector<TaskItem> parseTaskFile(Task task, std::string_view text, std::string_view name,
                                    const std::function<std::string()>& labels) {
  refuseFailedDownload(bytesOf(text), name);
  std::vector<TaskItem> items;
  forEachJsonRecord(text, name, [&](const JsonDocument& record) {
    for (const auto& [other, field] :
         {std::pair{Task::Piqa, "goal"}, {Task::Arc, "answerKey"}, {Task::Winogrande, "option1"}}) {
      if (other != task && items.empty() && record[field].present())
        throw InputError("{} holds {} items, not {} ones; choose that task.", name, taskName(other), taskName(task));
    }
    items.push_back(task == Task::Piqa ? piqaItem(record)
                                       : (task == Task::Arc ? arcItem(record) : winograndeItem(record)));
    if ((items.back().answer < 0) != (items.front().answer < 0)) {
      throw InputError("{} differs from the first item in having a \"label\" field or none; give every item one.",
                       record.name());
    }
  });
  if (items.empty()) throw InputError("{} is empty of items; download it again.", name);
  if (items.front().answer < 0) applyPiqaLabels(labels(), name, items);
  return items;
}

std::vector<TaskItem> readTaskFile(Task task, const std::filesystem::path& path, const Job& job) {
  return parseTaskFile(task, readTextFile(path, job), path.string(),
                       [&] { return readTextFile(piqaLabelsPath(path), job); });
}

}  // namespace cq
