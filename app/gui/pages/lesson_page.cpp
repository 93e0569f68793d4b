#include <QJsonArray>
#include <QJsonDocument>
#include <QJsonObject>
#include <QScrollArea>
#include <QStackedWidget>

#include "app/gui/controls/appearance.h"
#include "app/gui/controls/forms.h"
#include "app/gui/pages/lesson_exhibits.h"
#include "app/gui/pages/page.h"

namespace cq::gui {
namespace {

class LessonPage : public Page {
 public:
  explicit LessonPage(Workspace& workspace) : Page(workspace, "lesson", SelectionDepth::None) {
    const QJsonArray lesson = QJsonDocument::fromJson(resourceText("lesson.json").toUtf8()).array();
    QStringList numbers;
    for (const auto& entry : lesson) {
      addStep(entry.toObject());
      numbers << QString::number(numbers.size() + 1);
    }
    numbers_ = new Segmented(tr("Lesson step"), tr("Go to this step"), numbers);
    setLayout(column({Grow{steps_}, row({back_, Stretch{}, numbers_, Stretch{}, next_})}));

    connect(numbers_, &Segmented::chosen, this, &LessonPage::goTo);
    connect(back_, &QPushButton::clicked, this, [this] { step(-1); });
    connect(next_, &QPushButton::clicked, this, [this] { step(1); });
    goTo(0);
  }

  bool step(int direction) final {
    const int index = steps_->currentIndex() + direction;
    if (index < 0 || index >= steps_->count()) return false;
    goTo(index);
    return true;
  }

 private:
  void addStep(const QJsonObject& step) {
    const Exhibit exhibit = makeExhibit(step["exhibit"].toString(), workspace());
    QBoxLayout* task = column({label(tr("TRY IT"), "eyebrow"), paragraph(step["try"].toString())});
    if (exhibit.controls != nullptr) task->addWidget(exhibit.controls);
    QWidget* taskCard = card(task, 12);
    setRole(taskCard, "tinted");
    QLabel* title = paragraph(step["title"].toString(), "title");
    title->setAccessibleName(tr("Step title"));

    auto* text = new QScrollArea;
    text->setWidget(holding(column({title, paragraph(step["text"].toString(), "lesson"), Stretch{}})));
    text->setWidgetResizable(true);
    text->setFrameShape(QFrame::NoFrame);
    text->setFocusPolicy(Qt::NoFocus);
    QWidget* side = holding(column({Grow{text}, taskCard}));
    for (QWidget* part : {side, exhibit.stage}) part->setSizePolicy(QSizePolicy::Ignored, QSizePolicy::Ignored);
    steps_->addWidget(holding(row({Grow{side, 11}, Gap{}, Grow{exhibit.stage, 21}})));
    depths_.push_back(exhibit.depth);
  }

  void goTo(int index) {
    // The first pair of a head is seldom one that shows anything.
    const Selection& selection = document().selection();
    if (depths_[index] == SelectionDepth::Pair && selection.channelX == 0 && selection.channelY == 1) {
      workspace().selectStrongestPair();
    }
    steps_->setCurrentIndex(index);
    numbers_->setIndex(index);
    back_->setEnabled(index > 0);
    next_->setEnabled(index + 1 < steps_->count());
    setSelectionDepth(depths_[index]);
  }

  QStackedWidget* steps_ = new QStackedWidget;
  Segmented* numbers_ = nullptr;
  QPushButton* back_ = button(tr("Back"), tr("The step before"));
  QPushButton* next_ = button(tr("Next"), tr("The next step"), "primary");
  std::vector<SelectionDepth> depths_;
};

}  // namespace

Page* makeLessonPage(Workspace& workspace) {
  return new LessonPage(workspace);
}

}  // namespace cq::gui
