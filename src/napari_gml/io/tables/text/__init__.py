"""Step 1, cells of text: `sheet` and `workbook` give rows, and `numbers` what their cells say."""
