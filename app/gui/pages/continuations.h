#pragma once

#include <QGridLayout>
#include <QScrollArea>

#include "app/gui/state/workspace.h"

namespace cq::gui {

inline constexpr std::string_view samplePrompt = "The most important duty of a government is";

/// Continues a prompt under each configuration, and streams the text into the document.
Computation::SessionWork generationWork(StudyDocument& document, const GenerationRequest& request,
                                        const std::vector<std::string>& configs);

/// The study's generated texts side by side, each with its cache's size and speed.
class Continuations : public QScrollArea {
 public:
  /// `wanted` gives the configurations to show; those that have not generated yet get an empty card.
  Continuations(Workspace& workspace, int mostColumns, std::function<std::vector<std::string>()> wanted);

 private:
  class Card;

  void refresh();

  StudyDocument& document_;
  int mostColumns_;
  std::function<std::vector<std::string>()> wanted_;
  QGridLayout* grid_;
  std::vector<Card*> cards_;
};

}  // namespace cq::gui
