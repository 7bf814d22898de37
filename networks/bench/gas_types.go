package bench

import (
	"errors"
	"reflect"
	"regexp"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/app"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

// privilegedType matches the messages that need governance or a role, although their signer is not called an authority.
var privilegedType = regexp.MustCompile(`^/missive\.(roles|gasprice)\.|` +
	`^/missive\.oip\.v1\.Msg(UpdateRegistry|BindAsset|UnbindAsset|AbortRound|ResolveRound)$|` +
	`^/ibc\..*\.Msg(UpdateParams|RecoverClient|IBCSoftwareUpgrade|ChannelUpgradeInit)$`)

// unmeasuredTypes lists the messages that need no role and have no load.
func unmeasuredTypes(chain *app.App, measured map[string]bool) []string {
	urls := slices.DeleteFunc(chain.Registry.ListImplementations(sdk.MsgInterfaceProtoName), func(url string) bool {
		msg, err := chain.Registry.Resolve(url)
		if err != nil || chain.MsgServiceRouter().HandlerByTypeURL(url) == nil {
			return true
		}
		_, authority := reflect.TypeOf(msg).Elem().FieldByName("Authority")
		return measured[url] || authority || privilegedType.MatchString(url)
	})
	slices.Sort(urls)
	return urls
}

// checkOutcomes returns the failure of a step, which does not fail its transaction.
func checkOutcomes(result *abci.ExecTxResult) error {
	var data sdk.TxMsgData
	if err := data.Unmarshal(result.Data); err != nil {
		return err
	}
	for _, response := range data.MsgResponses {
		var steps endpointtypes.MsgExecuteResponse // MsgInstructResponse has the same form.
		if response.TypeUrl != sdk.MsgTypeURL(&steps) && response.TypeUrl != sdk.MsgTypeURL(&endpointtypes.MsgInstructResponse{}) {
			continue
		}
		err := steps.Unmarshal(response.Value)
		for _, outcome := range steps.Outcomes {
			err = errors.Join(err, outcome.Err())
		}
		if err != nil {
			return err
		}
	}
	return nil
}
