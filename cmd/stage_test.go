package cmd

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/testutil/livenet"
)

const somePhrase = "legal winner thank year wave sausage worth useful legal winner thank yellow"

func newStage(t *testing.T) *stage {
	stopped := newValidator(t)
	n := stopped.start()
	n.reach(6)
	n.stop()

	self, err := os.Executable()
	require.NoError(t, err)
	t.Setenv(asProgram, "plain")
	s := &stage{t: t, net: livenet.StartWith(t, self, "default")}
	t.Setenv("MISSIVED_HOME", s.net.Home("hub-1"))
	t.Chdir(t.TempDir())
	require.NoError(t, os.Symlink(s.net.Dir, ".localnet"))
	require.NoError(t, os.Symlink(stopped.dir, "mynode"))
	useLedger(t, noLedger)

	height := int64(2)
	header, err := s.net.Client("hub-1").RPC().Header(t.Context(), &height)
	require.NoError(t, err)
	s.trusted = header.Header.Hash().String()
	s.actual = strings.NewReplacer("http://127.0.0.1:26100", s.net.Chains["hub-1"].RPC, "http://127.0.0.1:26110", s.net.Chains["east-1"].RPC)
	s.run("tx endpoint set-peer hub-1 " + s.net.Address("alice") + " --from bob -y --home " + s.net.Home("east-1"))
	for name, text := range s.files() {
		s.write(name, text)
	}
	return s
}

// part returns one field of a query's answer.
func (s *stage) part(query, field string) string {
	var fields map[string]json.RawMessage
	require.NoError(s.t, json.Unmarshal([]byte(s.run("query "+query+" -o json")), &fields))
	return string(fields[field])
}

func typed(name, object string) string {
	return `{"@type":"/ibc.lightclients.tendermint.v1.` + name + `",` + object[1:]
}

// files are those that the examples name and do not make.
func (s *stage) files() map[string]string {
	bob, admin := s.net.Address("bob"), s.net.Address("admin")
	header := s.run("query ibc client header -o json")
	header = strings.Replace(header, `"trusted_height":{"revision_number":"0","revision_height":"0"},"trusted_validators":null`,
		`"trusted_height":{"revision_number":"1","revision_height":"1"},"trusted_validators":`+s.part("ibc client header", "validator_set"), 1)
	return map[string]string{
		"phrase.txt":    somePhrase,
		"accounts.json": fmt.Sprintf(`[{"address":%q,"coins":[{"denom":"umsv","amount":"1000"}]}]`, bob),
		"payees.csv":    fmt.Sprintf("recipient,amount\n%s,30umsv\n%s,40umsv\n", bob, admin),
		"periods.json":  `{"start_time":1893456000,"periods":[{"coins":"10umsv","length_seconds":2592000}]}`,
		"proposal.json": fmt.Sprintf(`{"title":"Pause","summary":"Why","deposit":"10000000umsv",
			"messages":[{"@type":"/missive.roles.v1.MsgUnpause","signer":%q,"module":"credit"}]}`, app.Governance().String()),
		"validator.json": `{"pubkey":{"@type":"/cosmos.crypto.ed25519.PubKey","key":"ERERERERERERERERERERERERERERERERERERERERERE="},"amount":"1000000umsv",
			"moniker":"bob","commission-rate":"0.1","commission-max-rate":"0.2","commission-max-change-rate":"0.01","min-self-delegation":"1"}`,
		"auth-params.json":     s.part("auth params", "params"),
		"queue-params.json":    s.part("queue params", "params"),
		"ordering-params.json": s.part("ordering params", "params"),
		"client.json":          s.part("ibc client state 07-tendermint-0", "client_state"),
		"consensus.json":       s.part("ibc client consensus-state 07-tendermint-0 --latest-height", "consensus_state"),
		"update.json":          typed("Header", header),
		"misbehaviour.json":    typed("Misbehaviour", `{"client_id":"07-tendermint-0","header_1":`+header+`,"header_2":`+header+`}`),
		"first.bin":            "an envelope",
		"second.bin":           "another",
		"batch.json":           `{"payloads":[{"client_envelope":"CgA="}]}`,
		"packet.hex":           packet.FormatHex(packet.New(packet.Header{Nonce: 1, Path: packet.Path{SrcEID: 102, DstEID: 101}}, []byte("hello")).Bytes()),
		"changes.json":         `{"parameters":{"retentionSeconds":31536000}}`,
		"vote.json":            s.vote(),
	}
}

func (s *stage) vote() string {
	var message map[string]json.RawMessage
	require.NoError(s.t, json.Unmarshal([]byte(s.run("oip template GOVERNANCE")), &message))
	message["payload"] = json.RawMessage(`{"governanceType": "VOTE", "proposalId": "add-court",
		"vote": {"voterOCID": "-", "voterStake": "0", "voteDirection": "FOR", "voteSignature": "0x"}}`)
	text, err := json.Marshal(message)
	require.NoError(s.t, err)
	return string(text)
}

func (s *stage) balance(chain, account, denom string) string {
	return s.run(fmt.Sprintf("query bank balance %s %s --home %s -o json", account, denom, s.net.Home(chain)))
}

// testGrants has bob send a transfer for alice, at her cost, as amino JSON.
func (s *stage) testGrants(t *testing.T) {
	s.t = t
	before := s.balance("hub-1", "bob", "umsv")
	s.run("tx authz grant bob generic --msg-type /missive.credit.v1.MsgSend --from alice -y")
	s.write("inner.json", s.run("tx credit send east-1 admin 5umsv --generate-only --from "+s.net.Address("alice")))
	exec := "tx authz exec inner.json --from bob --fee-granter alice --fees 7umsv --sign-mode amino-json -o json "
	require.Regexp(t, `"gas_estimate":"\d{5,}"`, s.run(exec+"--dry-run"))
	require.Contains(t, s.run(exec+"-y"), `"use_feegrant"`)
	require.Equal(t, before, s.balance("hub-1", "bob", "umsv"))
}

func (s *stage) testProposal(t *testing.T) {
	s.t = t
	sent := s.run("tx registry set-retention 77 --from bob --proposal -y -o json")
	id := regexp.MustCompile(`"proposal_id","value":"(\d+)"`).FindStringSubmatch(sent)[1]
	s.run("tx gov vote " + id + " yes --from validator -y")
}

func (s *stage) testProposalPassed(t *testing.T) {
	s.t = t
	livenet.Eventually(t, func(context.Context) error {
		if now := s.run("query registry retention"); !strings.Contains(now, "77") {
			return errors.New(now)
		}
		return nil
	})
}

func (s *stage) testList(t *testing.T) {
	s.t = t
	blocked := authtypes.NewModuleAddress(authtypes.FeeCollectorName)
	s.write("list.csv", fmt.Sprintf("\ufeffPayroll;;\r\n\r\nTo;Amount;Name;Memo\r\n%s;30;Bob;007\r\n%s;40;Nobody\r\n", s.net.Address("bob"), blocked.String()))
	line := "tx credit multi-send east-1 list.csv --memo others --denom umsv --from alice -o json "
	require.Contains(t, s.run(line+"--generate-only"), `"timeout_timestamp":"0"`)
	out, err := s.try(strings.Fields(line + "--wait -y")...)
	require.ErrorContains(t, err, "1 of the 2 transfers were refunded")
	require.Regexp(t, `"height":"[1-9].*"amount":"30"},"memo":"007",[^}]*"settled".*"amount":"40"},"memo":"others",[^}]*"refunded"`, out)
	require.Regexp(t, `"timeout_timestamp":"[1-9]`, s.run("query tx -o json "+regexp.MustCompile(`[0-9A-F]{64}`).FindString(out)))
}

func (s *stage) testPages(t *testing.T) {
	s.t = t
	ids, key := regexp.MustCompile(`client_id: \S+`), regexp.MustCompile(`next_key: (\S+)`)
	var walked []string
	for next := "''"; next != "null"; {
		page := s.run("query ibc client states -o text --limit 2 --page-key " + next)
		walked, next = append(walked, ids.FindAllString(page, -1)...), key.FindStringSubmatch(page)[1]
	}
	require.Greater(t, len(walked), 4)
	require.Equal(t, ids.FindAllString(s.run("query ibc client states -o text"), -1), walked)
}

func (s *stage) testPacket(t *testing.T) {
	s.t = t
	require.Regexp(t, `"height":"[1-9].*"gas_used":"[1-9].*"events":\[\{.*"delivered"`, s.run("tx endpoint send east-1 again --from alice --wait -y -o json"))
}
