<?xml version="1.0" encoding="UTF-8"?>
<mime-info xmlns="http://www.freedesktop.org/standards/shared-mime-info">
  <mime-type type="application/x-cq-study">
    <comment>CQ Studio study</comment>
    <icon name="cq-studio"/>
    <glob pattern="*.cqstudy"/>
  </mime-type>
</mime-info>
