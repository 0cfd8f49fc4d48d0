"""The words of headers and cells, in the languages in which surveys are commonly kept."""

import re
import unicodedata
from functools import cache, lru_cache


def fold(text: str) -> str:
    """Without case or accents."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold()))


@lru_cache(maxsize=1 << 14)
def tokens(text: str) -> tuple[str, ...]:
    """The folded words of a text. A capital starts a word, and digits are no part of one."""
    return tuple(re.findall(r"[^\W\d_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))))


class Words:
    """A set of words, written apart by spaces. A * stands for any letters."""

    def __init__(self, words: str) -> None:
        self._words, self._pattern = words, re.compile("|".join(fold(words).replace("*", ".*").split()))

    def __or__(self, other: "Words") -> "Words":
        return _union(self._words, other._words)

    def __contains__(self, word: str) -> bool:
        return self._pattern.fullmatch(word) is not None

    def within(self, text: str) -> bool:
        return any(word in self for word in tokens(text))

    def names(self, text: str, filler: "Words | None" = None) -> bool:
        """Whether a text has one of the words, and otherwise only filler."""
        return self.within(text) and all(word in self or word in (filler or FILLER) for word in tokens(text))


@cache
def _union(first: str, second: str) -> Words:
    return Words(f"{first} {second}")


FILLER = Words("the a an of is was were has any de d du des del di do da der die das van het la le el id no nr num dwc")
LABEL = FILLER | Words("name naam nom nombre nome code codigo number nummer numero ref")

# Places and times

LONGITUDE = Words(
    "lon long lng longitud* lengtegraad länge* laenge* längd* pituusaste długość délka долгота 经度 経度 經度 경도"
)
LATITUDE = Words("lat latitud* breedtegraad breite* bredd* leveysaste szerokość šířka широта 纬度 緯度 위도")
AXES = (
    (LONGITUDE, LATITUDE),
    (
        Words("east easting* rechtswert ost ostwert oost este est"),
        Words("north northing* hochwert nord nordwert noord norte"),
    ),
    (Words("x utmx coordx xutm xcoord"), Words("y utmy coordy yutm ycoord")),
    (Words("e utme"), Words("n utmn")),
)
ZONE = Words("*zone zona zon utm* huso fuseau fuso strefa sone kaista")
DATUM = Words("*datum epsg srid srs crs projection proj *system systeme sistema *stelsel geodetic")
DATE = Words(
    "date* *date *datum fecha* data dato day dag jour dia päivä* pvm dátum tarih дата 日期 *日 日付 날짜 time* when "
    "begin"
)
YEAR = Words("year yr *jahr *jaar année an año anno rok vuosi år év год 年 年度")
MONTH = Words("month monat maand mois mes mese miesiąc měsíc kuukausi måned månad месяц 月")
DAY = Words("day tag dag jour día giorno dzień den päivä день 日")
SEASON = YEAR | Words(
    "*season *saison *seizoen temporada stagione sezon* säsong sesong period* campagn* campaña winter"
)
LATER = Words("modif* creat* updat* upload* edit* enter* entry export* identif* interpret* parsed crawled end until")
TOTAL = Words(
    "total totals totaal totale totales totaux totalt totalen subtotal* gesamt* insgesamt summe sum som suma soma "
    "summa somme somma razem celkem yhteensä összesen итого всего 合計 合计 总计 計 average mean moyenne mittelwert"
)

# Whether a row is a find

HELD = Words("established occup* ocupad* infect* caught captured trapped recorded bezet besetzt activity")
"""Words of finding that may also tell the state of something that was found."""
FOUND = HELD | Words(
    "present presente* pres presen[cz]* präsen* detect* detetad* located påträff* found seen sighted observed infest* "
    "positi[vef]* pos trouv* observé observée observés vu vue encontrad* observado observada avistad* hallad* trovat* "
    "rilevat* osservat[oaie] aanwezig* gevonden aangetroffen gezien waargenomen besmet gefunden fund *nachweis "
    "nachgewiesen vorhanden vorkommen anwesend gesehen beobachtet befall* festgestellt funnet fundet påvis* funnen "
    "hittad närvaro förekomst forekomst tilstede havaittu löytyi löydetty obecn* wykryt* stwierdzon* znalezion* "
    "pozytywn* přítom* nalezen* zjištěn* pozitiv* jelen обнаружен* найден* присутств* положительн* *検出 *检出 *发现 "
    "陽性 阳性"
)
ABSENT = Words(
    "absent* abs absence* absenz ausen* assen[tz]* afwezig* abwesend negati[vef]* neg negatyw* nd nondetect* nil fehlt "
    "fehlend fehlanzeige nullfund frånvar* fravær* saknas puuttuu brak отсутств* отрицательн* [未不]検出 未检出 未发现 "
    "不在 陰性 阴性"
)
NOT = Words(
    "not no non none nothing never without nicht kein* nein ohne niet niets geen nee pas aucun* rien sans sin nada "
    "ningun* não nenhum* sem nessun* ikke ingen inte inga inget ej nej nei ei nie ne nem нет не ни"
)
YES = Words(
    "yes y true t x ja j oui o sí sim tak ano kyllä igen да wahr vrai verdadero vero waar 有 あり 是 はい confirmed"
)
NO = NOT | Words("n false f falsch faux falso onwaar clear clean 無 无 なし 否 いいえ")
DOUBT = Words(
    "doubtful uncertain unconfirmed unverified unsure unknown inconclusive indeterminate pending suspect* possibl* "
    "probabl* maybe douteu* incertain* dudos* unsicher* fraglich verdacht* onzeker twijfel*"
)
REJECTED = Words(
    "rejected invalid* incorrect misid* mistaken erroneous alarm hoax rejeté* erroné* rechazad* descartad* afgekeurd "
    "abgelehnt fehlalarm fehlmeldung fehlbestimm*"
)
UNDONE = Words(
    "cancel* planned postponed aborted skipped missed unsurveyed annulé* reporté* abgesagt geplant gepland anulad*"
)
DONE = Words(
    "done completed surveyed visited searched sampled checked inspected tested examined conducted prospecté* bezocht "
    "besucht kartiert visitad* muestread* réalisé* realizad* durchgeführt"
)
STATUS = Words(
    "*status statut estado estatus stato result* résultat* risultato *ergebnis *befund uitslag wynik výsledek tulos "
    "esito situaci* determination diagnosis outcome finding* occurrence occ pa результат статус 結果 结果"
)
MEANS = Words("survey* sample inspection visit trap lab laboratory test pcr qpcr edna dna final")
TARGET = Words(
    "species target pest organism sign signs evidence nest nests nid nids nido nidos nidi nester nesten ninho* colony "
    "colonies mound mounds individual*"
)
COUNT = Words(
    "count counts counted number n nb nbr nbre num qty quantity quantité abundan* abondance abbondanza density cover "
    "catch caught captures capturas individu* ind indiv specimens ejemplares exemplar* *aantal* *anzahl* effectif* "
    "nombre cantidad quantidade número antal antall *määrä liczba liczebność počet количество число *个体数 *個体数 "
    "数量"
)
CONTENTS = Words("larva* larve* adult* egg* nymph* pupa* male* female* juvenil* worker* stems plants")
"""In a table of nests these tell what a nest held. In other records they may tell whether anything was found."""

REMARK = Words(
    "note* nota* notiz* notitie* comment* coment* kommentar* remar* bemerkung* opmerking* observacion* observaç* uwagi "
    "descri* beschreibung omschrijving detail* text"
)
VERIFIED = Words("verif* valid* confirm* approv* review* bestätig* geprüft bevestigd")
TREATMENT = Words(
    "*treat* destr* remov* kill* eradic* control* spray* bait* poison* neutral* success* fail* action dead died "
    "*behand* *bekämpf* entfern* vernicht* zerstör* beseitig* erfolg* bestr* verwijder* vernietig* geruimd verdelg* "
    "trait* détrui* tratad* tratamiento trattament* tratament* elimin* retirad* trattat* distrutt* rimoss* usuni* "
    "zniszcz* tuhottu cull* cut"
)
PEOPLE = Words(
    "by observer* observateur* observador* recorder* reporter* surveyor* collector* inspector* operator* staff crew "
    "team volunteer* person* people user* owner* landowner* resident* contact* author* beekeeper* beobachter* melder "
    "finder waarnemer source method* protocol* company firm* empresa entreprise institution* eigen* propri* propiet* "
    "apicult* imker* pompier* bombero* feuerwehr brandweer fire*"
)
SETTING = Words(
    "habitat* biotop* land* *use private* priv* public* öffentlich* urban* rural garden* jardin* garten tuin building* "
    "bâtiment* gebäude* gebouw* edifici* house* school* indoor* outdoor* inside outside roof* wall* floor* ground* "
    "underground aerial *tree trees *baum* *boom* arbre* árbol* albero essence host* wirt* hôte* waard* hosped* ospite "
    "substrat* support* soporte prey preda* proie* prooi* beute* agent released biocontrol parasit* competitor* "
    "*gesellschaft community lure bait* crop* vegetation dominant canopy shade* forest* wood* grass* soil water* wet "
    "dry river* riparian road* rail* park* reserve protected natura managed grazed mown burn* flood* fish apiar* hive* "
    "beehive* ruch* colmena* site* location* localit* place lieu ubicaci* lugar standort* fundort address street town "
    "city county region district near* associated other bycatch weather rain* wind* cloud* snow* sun* temp* humid* "
    "elev* ele alt altitude z depth slope aspect *height* *höhe hoogte hauteur altura altezza dist* diam* width length "
    "size area radius weight m cm mm km ha kg hour* minute* min duration time* day* week* month* age"
)
ORDINARY = (REMARK | VERIFIED | TREATMENT | PEOPLE | SETTING) | Words(
    "gps accura* precision uncertain* error quality *photo* *foto* image* picture* bild* video* sound* voucher* "
    "herbar* herbier *beleg specimen collected sampled tested sequenced submitted sent agree* disagree* permi* "
    "consent* access* acces* zugäng* bereikbaar* follow* revisit* repeat* report* notified informed gemeld* paid "
    "betaald bezahlt payé pagad* speed invoice* cost* coût* kost* price preis prix precio fee eur euro priority urgen* "
    "danger* risk* checked done complete* closed open flag* issue* licen* obscured captive cultivated planted "
    "repatriated cluster coordinate* geospatial sensitive duplicate* first new traced parent index row fid objectid "
    "key version traps delay attempts type* *typ tipo kind categor* class stage* sex queen* reine* reina* regina "
    "königin* koningin* brood* brut couvain comb* primar* secondar* secundar* sekundär* embryo* activ[eoa] inactiv* "
    "abandon* alive old mature flower* fleur* blüh* blüte* bloei* fruit* seed* native damage* sting* stung vaccin* dog "
    "rank group family order"
)
"""What a column can be about without bearing on whether its rows are finds, or of what."""

# Species

SPECIES = Words(
    "species spp sp taxon taxa taxón* organism* scientific* latin* binomial vernacular common espèce* especie* specie "
    "soort* art artname artnamn artsnavn tierart pflanzenart spezies wissenschaftlich* wetenschappelijk* scientifique "
    "científico vernaculaire común gatunek druh laji faj вид 物种 物種 種名 種 学名 和名 pest"
)
CREATURE = Words(
    "*hornet* wasp* *bee bees ant ants termite* beetle* borer* moth moths *fly flies mosquito* ladybird* weevil* bug "
    "bugs *weed balsam *frog* toad* newt* salamander* crayfish mussel* snail* squirrel* mink rat rats muskrat "
    "muskusrat beverrat coypu nutria raccoon* ragondin deer boar goose frelon* guêpe* abeille* fourmi* berce renouée* "
    "avispa* avispón* abeja* hormiga* *hornisse* *wespe* *biene* *ameise* *knöterich *springkraut *bärenklau "
    "*hoornaar* *wesp *duizendknoop *berenklauw calabrone szerszeń vespa vespula dolichovespula polistes apis bombus "
    "solenopsis wasmannia linepithema anoplolepis pheidole formica lasius myrmica agrilus anoplophora lycorma "
    "lymantria popillia harmonia halyomorpha aedes culex drosophila bactrocera ambrosia artemisia heracleum impatiens "
    "fallopia reynoutria solidago ailanthus rana lithobates bufo rhinella triturus procambarus pacifastacus dreissena "
    "sciurus velutina crabro invicta eab slf rifa"
)
