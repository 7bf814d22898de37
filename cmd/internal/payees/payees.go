// Package payees reads a list of recipients and amounts, as spreadsheets save it.
package payees

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/bech32"

	"github.com/missive-zone/missive/pkg/names"
)

// Payee is one row of a list.
type Payee struct {
	Line    int
	Address string
	Amount  sdk.Coin
	Memo    string
}

// List is what a file holds.
type List struct {
	Payees []Payee
	// Unused names the lines and columns that have text and pay nobody.
	Unused []string
}

var (
	// addressLike also matches an address that is mistyped, or of another chain, so that its row is never taken for a title.
	addressLike = regexp.MustCompile(`(?i)\b` + names.AddressPrefix + `1\w|\w{30,}`)
	amountLike  = regexp.MustCompile(`^(\d[\d.,' ]*(?:[eE]\+\d+)?) *([a-zA-Z][\w/:.-]{2,})?$`)
	// whole allows the decimals that a spreadsheet adds, but not three, which may be thousands.
	whole = regexp.MustCompile(`^(\d+)(?:[.,](?:0{1,2}|0{4,}))?$`)
	// rounded is how a spreadsheet saves a long number.
	rounded = regexp.MustCompile(`^\d([.,]\d+)?E\+\d+$`)
	year    = regexp.MustCompile(`^20[2-9]\d$`)

	headings = map[string][]string{
		"recipient": {"recipient", "address", "to", "receiver", "recipient address", "to address", "wallet", "account"},
		"amount":    {"amount", "coin", "coins", "value", "quantity"},
		"denom":     {"denom", "denomination", "token", "currency", "unit"},
		"memo":      {"memo"},
	}
	headingUnit = regexp.MustCompile(`^(.*?) *\((.*)\)$`)
)

type row struct {
	line  int
	cells []string
	// typed are the same cells with their apostrophes and inner spaces, which a memo keeps.
	typed []string
}

// columns says where a row has its parts. denom and memo are -1 if it has none.
type columns struct{ recipient, amount, denom, memo, count int }

// Parse reads a list in UTF-8. Its cells may be parted by commas, semicolons, tabs,
// bars or spaces. denom, if set, is that of the amounts that name none.
func Parse(text, denom string) (List, error) {
	rows, err := split(text)
	if err != nil {
		return List{}, err
	}
	var (
		list   List
		header *row
	)
	for header == nil && len(rows) > 0 && !isData(rows[0]) {
		if isHeader(rows[0]) {
			header = &rows[0]
		} else if !strings.HasPrefix(rows[0].cells[0], "sep=") {
			list.Unused = append(list.Unused, fmt.Sprint("line ", rows[0].line))
		}
		rows = rows[1:]
	}
	if len(rows) == 0 {
		return List{}, errors.New("no row has an address and an amount")
	}
	at := byContent(rows[0])
	if header != nil {
		if at, denom, err = list.byHeader(*header, denom); err != nil {
			return List{}, fmt.Errorf("line %d: %w", header.line, err)
		}
	}
	for _, r := range rows {
		if strings.HasPrefix(r.cells[0], "#") && !isData(r) || header != nil && slices.Equal(r.cells, header.cells) {
			continue
		}
		payee, err := at.read(r, denom)
		if err != nil {
			return List{}, fmt.Errorf("line %d: %w", r.line, err)
		}
		list.Payees = append(list.Payees, payee)
	}
	return list, nil
}

// separator is the one that stands next to the first address.
func separator(text string) rune {
	for line := range strings.Lines(text) {
		at := addressLike.FindStringIndex(line)
		if at == nil {
			continue
		}
		padding := func(r rune) bool { return r != '\t' && (unicode.IsSpace(r) || strings.ContainsRune(`"'`+invisible, r)) }
		after := strings.TrimLeftFunc(strings.TrimLeftFunc(line[at[0]:], func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }), padding)
		before := strings.TrimRightFunc(line[:at[0]], padding)
		for _, next := range []string{after[:min(1, len(after))], before[max(0, len(before)-1):]} {
			if next != "" && strings.Contains(",;\t|", next) {
				return rune(next[0])
			}
		}
		return ' '
	}
	return ','
}

// invisible are the marks that come along when text is copied from a page.
const invisible = "\u200b\u200e\u200f\u2060\ufeff"

// split returns the rows that are not empty, without their empty cells at the end.
func split(text string) (rows []row, _ error) {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.FieldsPerRecord = separator(text), -1
	reader.TrimLeadingSpace = reader.Comma != '\t'
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return rows, nil
		}
		if err != nil {
			return nil, err
		}
		typed := slices.Clone(cells)
		for i, cell := range cells {
			cells[i] = strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune("'"+invisible, r) })
			cells[i] = strings.Join(strings.Fields(cells[i]), " ")
		}
		line, _ := reader.FieldPos(0)
		for len(cells) > 0 && cells[len(cells)-1] == "" {
			cells = cells[:len(cells)-1]
		}
		if len(cells) > 0 {
			rows = append(rows, row{line, cells, typed})
		}
	}
}

// isData reports whether a row has an address, or else a coin beside something that should be one.
func isData(r row) bool {
	isCoin := func(cell string) bool {
		match := amountLike.FindStringSubmatch(cell)
		return match != nil && (match[2] != "" && !strings.Contains(cell, " ") || match[2] == "" && !year.MatchString(cell))
	}
	return slices.ContainsFunc(r.cells, addressLike.MatchString) || len(r.cells) > 1 && slices.ContainsFunc(r.cells, isCoin)
}

// heading returns what a header's cell names, and the denomination in "amount (uwink)".
func heading(cell string) (kind, unit string) {
	if match := headingUnit.FindStringSubmatch(cell); match != nil {
		cell, unit = match[1], match[2]
	}
	for kind, spellings := range headings {
		if slices.Contains(spellings, strings.ReplaceAll(strings.ToLower(cell), "_", " ")) {
			return kind, unit
		}
	}
	return "", ""
}

func isHeader(r row) bool {
	has := func(want string) bool {
		return slices.ContainsFunc(r.cells, func(cell string) bool {
			kind, _ := heading(cell)
			return kind == want
		})
	}
	return has("recipient") && has("amount")
}

func (l *List) byHeader(header row, denom string) (columns, string, error) {
	at := map[string]int{}
	for i, cell := range header.cells {
		kind, unit := heading(cell)
		switch _, twice := at[kind]; {
		case kind == "" && cell != "":
			l.Unused = append(l.Unused, fmt.Sprintf("column %.40q", cell))
		case kind == "":
		case twice:
			return columns{}, "", fmt.Errorf("two columns could be the %s: rename one", kind)
		case kind == "amount" && unit != "" && denom != "" && unit != denom:
			return columns{}, "", fmt.Errorf("its amounts are in %.40s, and --denom is %s", unit, denom)
		case kind == "amount":
			at[kind], denom = i, cmp.Or(unit, denom)
		default:
			at[kind] = i
		}
	}
	for _, optional := range []string{"denom", "memo"} {
		if _, has := at[optional]; !has {
			at[optional] = -1
		}
	}
	return columns{at["recipient"], at["amount"], at["denom"], at["memo"], len(header.cells)}, denom, nil
}

// byContent finds the columns of a list with no header: an address and an amount in either order, then perhaps a denomination.
func byContent(first row) columns {
	margin := slices.IndexFunc(first.cells, func(cell string) bool { return cell != "" })
	at := columns{recipient: margin, amount: margin + 1, denom: margin + 2, memo: -1, count: margin + 3}
	switch slices.IndexFunc(first.cells, addressLike.MatchString) {
	case margin + 1:
		at.recipient, at.amount = margin+1, margin
	case margin + 2:
		at.recipient, at.amount, at.denom = margin+2, margin, margin+1
	}
	return at
}

func (at columns) read(r row, denom string) (Payee, error) {
	cell := func(i int) string {
		if i < 0 || i >= len(r.cells) {
			return ""
		}
		return r.cells[i]
	}
	address := strings.ToLower(cell(at.recipient))
	if prefix, _, err := bech32.DecodeAndConvert(address); err != nil || prefix != names.AddressPrefix {
		return Payee{}, fmt.Errorf("%.100q is not an address; it must begin with %s1 and have no typo, and a list has no row of totals", cell(at.recipient), names.AddressPrefix)
	}
	if len(r.cells) > at.count {
		return Payee{}, fmt.Errorf("it has %d cells, where at most %d belong; write amounts without commas, and name other columns in a header", len(r.cells), at.count)
	}
	match := amountLike.FindStringSubmatch(cell(at.amount))
	var digits []string
	if match != nil {
		digits = whole.FindStringSubmatch(strings.TrimSpace(match[1]))
	}
	if digits == nil {
		return Payee{}, fmt.Errorf("%.100q is not a whole amount in plain digits, such as 1000uwink", cell(at.amount))
	}
	if match[2] != "" && cell(at.denom) != "" && match[2] != cell(at.denom) {
		return Payee{}, fmt.Errorf("the amount is in %s, and %.60q follows it; name other columns in a header", match[2], cell(at.denom))
	}
	coin := sdk.Coin{Denom: cmp.Or(match[2], cell(at.denom), denom)}
	if coin.Denom == "" {
		return Payee{}, fmt.Errorf("the amount %.80s has no denomination: add one, or give --denom", digits[1])
	}
	var fits bool
	if coin.Amount, fits = math.NewIntFromString(strings.TrimLeft(digits[1], "0")); !fits {
		return Payee{}, fmt.Errorf("the amount %.80s must be above 0 and below 2^256", digits[1])
	}
	if sdk.ValidateDenom(coin.Denom) != nil {
		return Payee{}, fmt.Errorf("%.60q is not a denomination; write amounts without commas", coin.Denom)
	}
	payee := Payee{Line: r.line, Address: address, Amount: coin}
	if cell(at.memo) != "" {
		payee.Memo = strings.TrimFunc(r.typed[at.memo], func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(invisible, r) })
	}
	if rounded.MatchString(payee.Memo) {
		return Payee{}, fmt.Errorf("the memo %.60s is a number that a spreadsheet has rounded: format its column as text", payee.Memo)
	}
	return payee, nil
}
