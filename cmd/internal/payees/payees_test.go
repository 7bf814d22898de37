package payees

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"
)

var (
	first  = sdk.MustBech32ifyAddressBytes("msv", bytes.Repeat([]byte{1}, 20))
	second = sdk.MustBech32ifyAddressBytes("msv", bytes.Repeat([]byte{2}, 20))
	fill   = strings.NewReplacer("@1", first, "@2", second, "@U", strings.ToUpper(first), "@typo", first[:len(first)-1]).Replace
)

var sameLists = map[string]string{
	"plain":                    "@1,30uwink\n@2,1000uwink",
	"three columns":            "@1,30,uwink\n@2,1000,uwink\n",
	"semicolons":               "sep=;\nRecipient;Amount;Denom\n@1;30,00;uwink\n@2;1000,00;uwink\n",
	"tabs":                     "address\tamount\n@1\t30 uwink\n@2\t1000\u00a0uwink\n",
	"spaces":                   "@1   30uwink\n  @2 1000uwink  \n",
	"quotes":                   `"@U", "30uwink"` + "\n" + `"@2", "01000uwink"`,
	"a title and empty rows":   "Payroll, March 2030;;\n;;\n\nto;amount;\n@1;30uwink;\n;;\n@2;1000uwink;\n;;\n",
	"a margin":                 ",Payroll,\n,@1,30uwink\n,@2,1000uwink\n",
	"other columns and orders": "Name,Amount (uwink),Address\n\"Smith, A\",30,@1\nB,1000,@2\n",
	"the amount first":         "30uwink,@1\n# the second\n1000uwink,@2\n",
}

func TestAListReadsTheSameHoweverItIsSaved(t *testing.T) {
	for form, text := range sameLists {
		list, err := Parse(fill(text), "")
		require.NoError(t, err, form)
		var read []string
		for _, payee := range list.Payees {
			read = append(read, fmt.Sprint(payee.Address, " ", payee.Amount))
		}
		require.Equal(t, []string{first + " 30uwink", second + " 1000uwink"}, read, form)
	}
	list, err := Parse(fill("Payroll\nname,to,amount\nA,@1,30"), "uplay")
	require.NoError(t, err)
	require.Equal(t, "30uplay", list.Payees[0].Amount.String())
	require.Equal(t, []string{"line 1", `column "name"`}, list.Unused)
}

func TestAMemoIsReadAsItWasTyped(t *testing.T) {
	list, err := Parse(fill("Memo;to;amount\n 007 ;@1;1uwink\n;@2;1uwink\n\"'t  is; \"\"so\"\"\";@1;1uwink\n"), "")
	require.NoError(t, err)
	require.Equal(t, []string{"007", "", `'t  is; "so"`}, []string{list.Payees[0].Memo, list.Payees[1].Memo, list.Payees[2].Memo})
	_, err = Parse(fill("to,amount,memo\n@1,1uwink,1.23457E+11"), "")
	require.ErrorContains(t, err, "line 2: the memo 1.23457E+11")
}

func TestADoubtfulListIsRefusedWithItsLine(t *testing.T) {
	for text, cause := range map[string]string{
		"":                                 "no row has",
		"@typo,30uwink\n@2,1uwink":         "line 1: \"msv1",
		"carol,30uwink\n@2,1uwink":         `line 1: "carol" is not an address`,
		"carol,30,uwink\n@2,1,uwink":       "line 1:",
		"to,amount\ncarol,some\n@2,1uwink": "line 2:",
		",30uwink\n@2,1uwink":              "line 1:",
		"@1,30uwink\nTotal,30uwink":        "line 2:",
		"@1,30uwink\n@2":                   "line 2:",
		"@1,2.750uwink":                    "not a whole amount",
		"@1;1.000;uwink":                   "not a whole amount",
		`@1,"1,000",uwink`:                 "not a whole amount",
		"@1,1,000":                         "without commas",
		"@1,1,000uwink":                    "without commas",
		"to,amount\n@1,1,000":              "without commas",
		"@1,1.23457E+11,uwink":             "not a whole amount",
		"@1,1E+11":                         "not a whole amount",
		"@1,-5uwink":                       "not a whole amount",
		"@1,0uwink":                        "above 0",
		"@1,30":                            "--denom",
		"@1,30uwink,uplay":                 "follows it",
		"to,amount,value\n@1,1uwink,2usd":  "two columns",
		"@1,\"30uwink\n@2,1uwink":          "quote",
	} {
		_, err := Parse(fill(text), "")
		require.ErrorContains(t, err, cause, text)
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range sameLists {
		f.Add(fill(text))
	}
	f.Fuzz(func(t *testing.T, text string) {
		list, _ := Parse(text, "uwink")
		for _, payee := range list.Payees {
			require.Contains(t, strings.ToLower(text), payee.Address)
			require.True(t, payee.Amount.IsValid() && payee.Amount.IsPositive())
		}
	})
}
